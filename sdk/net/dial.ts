import net, { isIP, type Socket } from 'node:net';
import type { NetworkAddress } from '../network.ts';
import { formatDuration, timerDelay } from '../units.ts';
import { NetworkError } from './network-error.ts';
import { NameResolver, type IpFamily } from './resolver.ts';

/** How to connect. Times are milliseconds. */
export interface DialOptions {
  /** `NameResolver.system` by default. */
  readonly resolver?: NameResolver;
  /** For the look-up and the connection together. 10 seconds by default. */
  readonly timeout?: number;
  /**
   * How long one address of a name gets before the next is tried beside it. 300 by default; if it
   * is negative, the next is tried only after a failure.
   */
  readonly fallbackDelay?: number;
  /** The silence after which TCP probes start. None are sent by default. */
  readonly probeInterval?: number;
  /** The only IP version to use, as the networks `tcp4` and `tcp6` also say. */
  readonly family?: IpFamily;
  /** The IP version to try first. By default that of the name's first address. */
  readonly prefer?: IpFamily;
  /** Addresses to connect from. The first of the peer's IP version, or with an empty host, is used. */
  readonly from?: readonly NetworkAddress[];
  /** Whether the socket stays writable after the peer has ended its side. */
  readonly allowHalfOpen?: boolean;
  readonly signal?: AbortSignal;
}

export const DIAL_TIMEOUT = 10_000;
const FALLBACK_DELAY = 300;

const ignore = () => undefined;

/** One way to reach an address: an IP address of its name, and where to connect from. */
export interface DialRoute {
  readonly host: string;
  readonly localAddress: string | undefined;
  readonly localPort: number | undefined;
}

/**
 * The ways to a TCP or UDP address, best first. IP versions take turns, so that one which is broken
 * costs a single try. Where there are addresses to connect from, versions without one are left out.
 */
export async function findRoutes(
  { network, host }: NetworkAddress,
  { resolver = NameResolver.system, from = [], ...options }: DialOptions = {},
): Promise<DialRoute[]> {
  const family = network.endsWith('4') ? 4 : network.endsWith('6') ? 6 : options.family;
  const addresses = await resolver.addresses(host || 'localhost', family);
  const sources = await Promise.all(
    from.map(async ({ host: name, port }) =>
      (name ? await resolver.addresses(name) : ['']).map((ip) => ({ ip, port })),
    ),
  );
  const first = options.prefer || isIP(addresses[0] ?? '');
  const counts = [0, 0];
  const routes = addresses.map((ip) => {
    const side = Number(isIP(ip) !== first);
    const source = sources.flat().find((each) => !each.ip || isIP(each.ip) === isIP(ip));
    const place = (counts[side] = (counts[side] ?? 0) + 2) + side;
    const route = { host: ip, localAddress: source?.ip || undefined, localPort: source?.port };
    return { route, place, source };
  });
  const usable = routes.filter(({ source }) => source || from.length === 0);
  if (usable.length === 0) {
    throw new NetworkError('unreachable', 'no address to connect from is of its IP version');
  }
  return usable.sort((one, other) => one.place - other.place).map(({ route }) => route);
}

async function targetsOf(address: NetworkAddress, options: DialOptions) {
  const { network, host, port } = address;
  const { allowHalfOpen, probeInterval = 0 } = options;
  if (network === 'unix') return [{ path: host.replace(/^@/, '\0'), allowHalfOpen }];
  if (!/^tcp[46]?$/.test(network)) throw new Error(`cannot connect over the network "${network}"`);
  return (await findRoutes(address, options)).map((route) => ({
    ...route,
    port,
    allowHalfOpen,
    noDelay: true,
    keepAlive: probeInterval > 0,
    keepAliveInitialDelay: Math.max(probeInterval, 1000),
  }));
}

/** A machine without IPv6 fails on every IPv6 address, which says nothing about the peer. */
function mostTelling(errors: readonly unknown[]): NetworkError | undefined {
  const failures = errors.map(NetworkError.from);
  return failures.find(({ fault }) => fault === 'refused' || fault === 'timeout') ?? failures[0];
}

/**
 * Connects to a Unix socket, or to the first address of a name that answers. Rejects with a
 * `NetworkError`, or with the reason of the signal. An `error` event of the socket that nobody
 * listens to is ignored.
 *
 * @example
 * const socket = await dial(parseAddress('db.internal:5432'), { timeout: 3000 });
 */
export function dial(address: NetworkAddress, options: DialOptions = {}): Promise<Socket> {
  const { timeout = DIAL_TIMEOUT, fallbackDelay = FALLBACK_DELAY, signal } = options;
  if (signal?.aborted) return Promise.reject(signal.reason);
  const { promise, resolve, reject } = Promise.withResolvers<Socket>();
  // Node's own race gives an address up when it starts the next, which on a busy thread would drop
  // the only one that works.
  const racing = new Set<Socket>();
  const errors: unknown[] = [];
  let stagger: NodeJS.Timeout | undefined;
  let settled = false;

  function settle(): void {
    settled = true;
    clearTimeout(deadline);
    clearTimeout(stagger);
    signal?.removeEventListener('abort', abort);
    for (const loser of racing) loser.destroy();
  }
  function giveUp(error: unknown): void {
    settle();
    reject(error);
  }
  function tryNext(targets: net.NetConnectOpts[]): void {
    clearTimeout(stagger);
    if (settled) return;
    const target = targets.shift();
    if (!target) return racing.size > 0 ? undefined : giveUp(mostTelling(errors));
    const socket = net.connect(target).on('error', ignore);
    const onError = (error: Error) => {
      racing.delete(socket);
      errors.push(error);
      tryNext(targets);
    };
    racing.add(socket);
    socket.once('error', onError).once('connect', () => {
      racing.delete(socket.off('error', onError));
      settle();
      resolve(socket);
    });
    if (fallbackDelay >= 0 && targets.length > 0) {
      stagger = setTimeout(tryNext, timerDelay(fallbackDelay), targets);
    }
  }
  function timeOut(): void {
    const within = `within ${formatDuration(timeout)}`;
    giveUp(
      racing.size > 0
        ? new NetworkError('timeout', `no connection ${within}`)
        : new NetworkError('dns', `cannot look up ${address.host}: no answer from DNS ${within}`),
    );
  }

  const abort = () => giveUp(signal?.reason);
  const deadline = setTimeout(timeOut, timerDelay(timeout));
  signal?.addEventListener('abort', abort);
  targetsOf(address, options)
    .then(tryNext)
    .catch((error: unknown) => giveUp(NetworkError.from(error)));
  return promise;
}
