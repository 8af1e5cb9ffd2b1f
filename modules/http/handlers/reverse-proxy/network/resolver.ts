import { lookup, Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import {
  field,
  joinHostPort,
  parseAddress,
  type Context,
  type NetworkAddress,
} from '../../../../../sdk/index.ts';

export const resolverField = field.object(
  { addresses: field.strings("DNS servers, as host or host:port. The system's by default.") },
  'Where names are looked up.',
);

/** An IP version, or 0 for both. */
export type Family = 0 | 4 | 6;

const LOOPBACK = ['127.0.0.1', '::1'];

/** Looks names up, with the system or at given DNS servers. It keeps nothing, so it is never stale. */
export class NameResolver {
  readonly #servers: readonly NetworkAddress[];
  readonly #timeout: number;

  /** `timeout` is the milliseconds that a DNS server has to answer. */
  constructor(ctx: Context, addresses: readonly string[] = [], timeout = 2000) {
    this.#timeout = Math.ceil(timeout);
    this.#servers = addresses.map((text, index) => {
      const address = parseAddress(text, { network: 'udp', port: 53 });
      const place = ['resolver', 'addresses', index];
      if (!/^(udp|tcp)/.test(address.network))
        throw ctx.error(`"${text}" is no DNS server`, ...place);
      if (address.network.startsWith('tcp')) {
        ctx.warn('DNS servers are asked over UDP, and over TCP only for long answers', ...place);
      }
      return address;
    });
  }

  /** At least one IP address, or an error. */
  async addresses(name: string, family: Family): Promise<string[]> {
    // Many hosts files give `localhost` one version only, and back ends listen on either.
    if (name === 'localhost') return LOOPBACK.filter((each) => !family || isIP(each) === family);
    if (isIP(name)) return [name];
    if (this.#servers.length === 0) {
      return (await lookup(name, { all: true, family })).map(({ address }) => address);
    }
    const resolver = await this.#open();
    const questions = [];
    if (family !== 6) questions.push(resolver.resolve4(name));
    if (family !== 4) questions.push(resolver.resolve6(name));
    const answers = await Promise.allSettled(questions);
    const found = answers.flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
    if (found.length > 0) return found;
    const refusal = answers.find((each) => each.status === 'rejected');
    throw refusal?.reason ?? new Error(`${name} has no address`);
  }

  async services(name: string) {
    return (await this.#open()).resolveSrv(name);
  }

  async #open(): Promise<Resolver> {
    const resolver = new Resolver({ timeout: this.#timeout, tries: 2 });
    const servers = this.#servers.map(async ({ host, port }) =>
      joinHostPort(isIP(host) ? host : (await lookup(host)).address, port),
    );
    if (servers.length > 0) resolver.setServers(await Promise.all(servers));
    return resolver;
  }
}
