import { lookup } from 'node:dns/promises';
import net from 'node:net';
import type { NetworkAddress } from '../../sdk/index.ts';
import { bind } from './bind.ts';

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
  if (net.isIPv6(host)) return new net.SocketAddress({ address: host, family: 'ipv6' }).address;
  const family = network === 'tcp4' ? 4 : network === 'tcp6' ? 6 : 0;
  return (await lookup(host, { family, order: 'ipv4first' })).address;
}

/**
 * One TCP port, on however many interfaces. The system will not bind an interface beside a wildcard
 * without SO_REUSEPORT, which would also let another server share the port unnoticed. So only the
 * widest addresses are bound, and connections are told apart by where they arrived.
 */
export class Port {
  number: number;
  /** By interface, the addresses that have claimed it. */
  readonly claims = new Map<string, string[]>();
  readonly #bound = new Map<string, net.Server>();
  readonly #adopt: (server: net.Server, claimants: (socket: net.Socket) => string[]) => void;

  /** `adopt` is given each new server, and a way to ask whose a connection is, narrowest first. */
  constructor(
    number: number,
    adopt: (server: net.Server, claimants: (socket: net.Socket) => string[]) => void,
  ) {
    this.number = number;
    this.#adopt = adopt;
  }

  async claim(host: string, address: string): Promise<void> {
    // Behind a wildcard nothing is bound, so nothing else would notice a foreign address.
    const hidden = [...this.#bound.keys()].some((wide) => covers(wide, host));
    if (hidden && net.isIP(host)) (await bind({ host, port: 0 })).close();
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
    for (const [host, server] of this.#bound) {
      if (widest.includes(host)) continue;
      server.close();
      this.#bound.delete(host);
    }
    for (const host of widest.filter((each) => !this.#bound.has(each))) {
      const options = host === '*' ? {} : { host, ipv6Only: host === '::' };
      const server = await bind({ ...options, port: this.number });
      const bound = server.address();
      if (typeof bound === 'object' && bound) this.number = bound.port;
      this.#bound.set(host, server);
      this.#adopt(server, (socket) => this.#claimants(host, socket));
    }
  }

  #claimants(boundHost: string, socket: net.Socket): string[] {
    if (this.claims.size === 1) return this.claims.get(boundHost) ?? [];
    const local = socket.localAddress?.replace(/^::ffff:(?=.*\.)/, '') ?? '';
    const hosts = [local, net.isIPv4(local) ? '0.0.0.0' : '::', boundHost];
    return hosts.flatMap((host) => this.claims.get(host) ?? []);
  }
}
