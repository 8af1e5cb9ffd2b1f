import net, { type Socket } from 'node:net';
import { formatDuration, type NetworkAddress } from '../../../../../sdk/index.ts';
import type { NameResolver } from './resolver.ts';

/** How to connect. Times are milliseconds. */
export interface DialOptions {
  readonly resolver: NameResolver;
  /** For the look-up and the connection together. */
  readonly timeout: number;
  /** How long one address of a name gets before the next is tried beside it. Negative for never. */
  readonly fallbackDelay: number;
  readonly probeInterval?: number;
  readonly local?: NetworkAddress;
}

export const DIAL_TIMEOUT = 3000;
export const FALLBACK_DELAY = 300;

const ignore = () => undefined;

async function targetsOf(address: NetworkAddress, options: DialOptions) {
  const { network, host, port } = address;
  if (network === 'unix') return [{ path: host.replace(/^@/, '\0') }];
  if (!/^tcp[46]?$/.test(network)) throw new Error(`cannot connect over the network "${network}"`);
  const family = network === 'tcp4' ? 4 : network === 'tcp6' ? 6 : 0;
  const { resolver, local, probeInterval = 0 } = options;
  const common = {
    port,
    noDelay: true,
    keepAlive: probeInterval > 0,
    keepAliveInitialDelay: Math.max(probeInterval, 1000),
    localAddress: local?.host || undefined,
    localPort: local?.port || undefined,
  };
  const addresses = await resolver.addresses(host || 'localhost', family);
  return addresses.map((each) => ({ ...common, host: each }));
}

/**
 * Connects to the first address of a name that answers. Node's own race gives an address up when it
 * starts the next, which on a busy thread would drop the only one that works.
 */
export function dial(address: NetworkAddress, options: DialOptions): Promise<Socket> {
  const { promise, resolve, reject } = Promise.withResolvers<Socket>();
  const racing = new Set<Socket>();
  const errors: unknown[] = [];
  let stagger: NodeJS.Timeout | undefined;
  let settled = false;

  function settle(): void {
    settled = true;
    clearTimeout(deadline);
    clearTimeout(stagger);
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
    if (!target) return racing.size > 0 ? undefined : giveUp(new AggregateError(errors, ''));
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
    if (options.fallbackDelay >= 0 && targets.length > 0) {
      stagger = setTimeout(tryNext, options.fallbackDelay, targets);
    }
  }

  const deadline = setTimeout(
    () => giveUp(new Error(`no connection within ${formatDuration(options.timeout)}`)),
    options.timeout,
  );
  targetsOf(address, options).then(tryNext).catch(giveUp);
  return promise;
}
