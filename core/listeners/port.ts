import { lookup } from 'node:dns/promises';
import net from 'node:net';
import { plainAddress, type MaybePromise, type NetworkAddress } from '../../sdk/index.ts';
import { bindTcp } from './bind.ts';

/** By interface, the addresses of configs that have claimed it. */
export type Claims = ReadonlyMap<string, readonly string[]>;

/** A socket that listens. */
export interface OpenSocket {
  /** Known where threads share it. */
  readonly fd?: number;
  /** Tells all threads whose its connections are. */
  assign(claims: Claims): void;
  close(): Promise<void>;
}

/** The claim that keeps a socket from another process open. No config has this address. */
export const PASSED = 'passed';

type Binder = (host: string, port: number) => MaybePromise<net.BoundSocket>;

/** Wildcards. `*` takes both families, `::` only IPv6, and `0.0.0.0` only IPv4. */
const covers = (wide: string, narrow: string) =>
  wide !== narrow &&
  (wide === '*' ||
    (wide === '0.0.0.0' && net.isIPv4(narrow)) ||
    (wide === '::' && net.isIPv6(narrow)));

/** The IP or wildcard to bind for an address. A name's IPv4 address is preferred, as in Caddy. */
export async function interfaceOf({ network, host }: NetworkAddress): Promise<string> {
  if (host === '' || host === '0.0.0.0' || host === '::') {
    return network === 'tcp4' ? '0.0.0.0' : network === 'tcp6' ? '::' : '*';
  }
  if (host.includes('%')) return host;
  // The first call of `isIPv6` takes milliseconds.
  if (host.includes(':') && net.isIPv6(host))
    return new net.SocketAddress({ address: host, family: 'ipv6' }).address;
  const family = network === 'tcp4' ? 4 : network === 'tcp6' ? 6 : 0;
  return (await lookup(host, { family, order: 'ipv4first' })).address;
}

/** Whose a connection may be: for each interface that fits, narrowest first, who has claimed it. */
export function claimantsOf(claims: Claims, socket: net.Socket): (readonly string[])[] {
  if (claims.size === 1) return [...claims.values()];
  const local = plainAddress(socket.localAddress);
  const hosts = [local, net.isIPv4(local) ? '0.0.0.0' : '::', '*'];
  return hosts.map((host) => claims.get(host)).filter((addresses) => addresses !== undefined);
}

/**
 * One TCP port, on however many interfaces. The system will not bind an interface beside a wildcard
 * without SO_REUSEPORT, which would also let another server share the port unnoticed. So only the
 * widest addresses are bound, and connections are told apart by where they arrived.
 */
export class Port {
  number: number;
  readonly claims = new Map<string, string[]>();
  /** By interface. */
  readonly bound = new Map<string, OpenSocket>();
  readonly #listen: (socket: net.BoundSocket) => Promise<OpenSocket>;
  readonly #bindTcp: Binder;

  constructor(
    number: number,
    listen: (socket: net.BoundSocket) => Promise<OpenSocket>,
    bind: Binder = bindTcp,
  ) {
    this.#bindTcp = bind;
    this.number = number;
    this.#listen = listen;
  }

  /** Takes a socket that is bound already, and keeps it until the claim `PASSED` is released. */
  adopt(host: string, socket: OpenSocket): void {
    this.bound.set(host, socket);
    this.claims.set(host, [PASSED]);
  }

  async claim(host: string, address: string): Promise<void> {
    // Behind a wildcard nothing is bound, so nothing else would notice a foreign address.
    const hidden = [...this.bound.keys()].some((wide) => covers(wide, host));
    if (hidden && net.isIP(host)) bindTcp(host, 0).close();
    this.claims.set(host, [...(this.claims.get(host) ?? []), address]);
    try {
      await this.#rebind();
    } catch (error) {
      await this.release(host, address);
      throw error;
    }
  }

  release(host: string, address: string): Promise<void> {
    const others = this.claims.get(host)?.filter((each) => each !== address) ?? [];
    if (others.length > 0) this.claims.set(host, others);
    else this.claims.delete(host);
    return this.#rebind();
  }

  async #rebind(): Promise<void> {
    const hosts = [...this.claims.keys()];
    const widest = hosts.filter((host) => !hosts.some((other) => covers(other, host)));
    const unwanted = [...this.bound].filter(([host]) => !widest.includes(host));
    for (const [host] of unwanted) this.bound.delete(host);
    await Promise.all(unwanted.map(([, socket]) => socket.close()));
    for (const host of widest) {
      const socket = this.bound.get(host) ?? (await this.#bind(host));
      socket.assign(
        new Map([...this.claims].filter(([each]) => each === host || covers(host, each))),
      );
    }
  }

  async #bind(host: string): Promise<OpenSocket> {
    const bound = await this.#bindTcp(host, this.number);
    this.number = bound.address().port;
    const socket = await this.#listen(bound);
    this.bound.set(host, socket);
    return socket;
  }
}
