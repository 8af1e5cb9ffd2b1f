// Node's `lookup` waits for the C library on a thread pool, where two look-ups that get no answer
// stop all others in the process. So names are looked up here as the C library would do it, but on
// sockets of their own. It is asked only about names that nothing else can know.
import type { SrvRecord } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { isIP, isIPv4 } from 'node:net';
import { joinHostPort, parseAddress, type NetworkAddress } from '../network.ts';
import { NetworkError } from './network-error.ts';
import {
  addressesInHosts,
  hasOtherNameSources,
  resolverOption,
  searchNames,
} from './system-names.ts';

/** An IP version, or 0 for both. */
export type IpFamily = 0 | 4 | 6;

/** Where a `NameResolver` asks. */
export interface ResolverOptions {
  /** DNS servers, written `host[:port]` with a name or an IP. The system's by default. */
  readonly servers?: readonly string[];
  /** Milliseconds until a question is repeated, which happens once. 2 seconds by default. */
  readonly timeout?: number;
}

const LOOPBACK = ['127.0.0.1', '::1'];
/** How long one IP version waits for the other, since some servers never answer about IPv6. */
const OTHER_FAMILY_MS = 500;
/** How long the first way to look a name up has to itself, where there are two. */
const HEAD_START_MS = 1000;
/** These systems route names by rules, those of a VPN for example, that no file shows. */
const PREFERS_SYSTEM = process.platform === 'darwin' || process.platform === 'win32';

/** Each look-up has a socket, and a client may be choosing the names. */
const MOST_UNDER_WAY = 512;

/** The look-ups of this thread, the oldest first. Those that get answers never grow old. */
const underWay = new Set<Resolver>();

const codeOf = (error: unknown): unknown => Object(error).code;
const isTimeout = (error: unknown) => codeOf(error) === 'ETIMEOUT';
const isAbsent = (error: unknown) =>
  /^E(NOTFOUND|NODATA|BADNAME|CANCELLED)$/.test(`${codeOf(error)}`);

function lookupFailure(name: string, cause: unknown): NetworkError {
  const reasons: Readonly<Record<string, string>> = {
    ENOTFOUND: 'there is no such name',
    ENODATA: 'it has no record of the kind that is needed',
    EBADNAME: 'it is not a valid name',
    ETIMEOUT: 'the DNS server did not answer',
    EAI_AGAIN: 'the DNS server did not answer',
    ECONNREFUSED: 'the DNS server cannot be reached',
    EREFUSED: 'the DNS server refused the question',
    ESERVFAIL: 'the DNS server reported a failure',
  };
  const reason = reasons[`${codeOf(cause)}`] ?? NetworkError.from(cause).message;
  return new NetworkError('dns', `cannot look up ${name}: ${reason}`, cause);
}

/** Of several failures, one that leaves the question open says more than "no such name". */
const mostTelling = (errors: readonly unknown[]) =>
  errors.find((error) => !isAbsent(error)) ??
  errors.find((error) => codeOf(error) === 'ENODATA') ??
  errors[0];

async function someOf<T>(answer: Promise<T[]>): Promise<T[]> {
  const records = await answer;
  if (records.length > 0) return records;
  throw Object.assign(new Error('no records'), { code: 'ENODATA' });
}

async function askAddresses(dns: Resolver, name: string, family: IpFamily): Promise<string[]> {
  const questions = [];
  if (family !== 6) questions.push(someOf(dns.resolve4(name)));
  if (family !== 4) questions.push(someOf(dns.resolve6(name)));
  let timer: NodeJS.Timeout | undefined;
  const hurry = () => (timer ??= setTimeout(() => dns.cancel(), OTHER_FAMILY_MS));
  // Some servers deny a name when it only lacks IPv6, so only a denial about IPv4 is believed.
  questions[0]?.then(hurry, (error) => codeOf(error) === 'ENOTFOUND' && hurry());
  questions[1]?.then(hurry, () => undefined);
  const answers = await Promise.allSettled(questions);
  clearTimeout(timer);
  const found = answers.flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
  if (found.length > 0) return found;
  throw mostTelling(answers.map((each) => each.status === 'rejected' && each.reason));
}

const askSystem = async (name: string, family: IpFamily) =>
  (await lookup(name, { all: true, family })).map(({ address }) => address);

/** The first to succeed of two ways. The second starts when the first has failed or is slow. */
async function hedged<T>(first: Promise<T>, second: () => Promise<T>): Promise<T> {
  const { promise: isDue, resolve: start } = Promise.withResolvers<unknown>();
  const timer = setTimeout(start, HEAD_START_MS);
  first.catch(start);
  try {
    return await Promise.any([first, isDue.then(second)]).catch(() => first);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Looks names up in the hosts file and then in DNS, under the search domains of the machine. A name
 * that gets no answer delays no other. Nothing is cached, so no answer is ever stale. Failures are
 * `NetworkError`s.
 *
 * @example
 * const resolver = new NameResolver({ servers: ['10.0.0.53'] });
 * const addresses = await resolver.addresses('app.internal');
 */
export class NameResolver {
  /** The resolver that asks the machine's own DNS servers. */
  static readonly system: NameResolver = new NameResolver();

  readonly #servers: readonly NetworkAddress[];
  readonly #timeout: number | undefined;
  /** The look-ups that are under way, which all who want the same share. */
  readonly #asking = new Map<string, Promise<string[]>>();

  /** Throws for a server whose address makes no sense. */
  constructor({ servers = [], timeout }: ResolverOptions = {}) {
    this.#timeout = timeout;
    this.#servers = servers.map((text) => {
      const address = parseAddress(text, { network: 'udp', port: 53 });
      if (/^(udp|tcp)/.test(address.network) && address.port > 0) return address;
      throw new Error(`"${text}" is no DNS server; write host or host:port`);
    });
  }

  /** At least one IP address of a name. An IP address stands for itself. */
  async addresses(name: string, family: IpFamily = 0): Promise<string[]> {
    if (isIP(name)) return [name];
    const fits = (address: string) => !family || isIP(address) === family;
    // Many hosts files give `localhost` one version only, and servers listen on either.
    if (/^localhost\.?$/i.test(name)) return LOOPBACK.filter(fits);
    // The C library also reads short forms such as 127.1.
    const short = /^[\d.]+$/.test(name) && URL.parse(`http://${name}`)?.hostname;
    if (short && isIPv4(short)) return [short];
    const key = `${family} ${name}`;
    const answer = this.#asking.getOrInsertComputed(key, () =>
      this.#find(name, family, fits)
        .catch((error: unknown) => Promise.reject(lookupFailure(name, error)))
        .finally(() => this.#asking.delete(key)),
    );
    return [...(await answer)];
  }

  /** At least one SRV record of a name. */
  services(name: string): Promise<SrvRecord[]> {
    return this.#search(name, (dns, full) => someOf(dns.resolveSrv(full))).catch((error) =>
      Promise.reject(lookupFailure(name, error)),
    );
  }

  /** A resolver of `node:dns` on the same servers, for other records. It takes names as they are. */
  async records(): Promise<Resolver> {
    const timeout = this.#timeout ?? (resolverOption('timeout') || 2) * 1000;
    const dns = new Resolver({ timeout: Math.ceil(timeout), tries: 2 });
    if (this.#servers.length === 0) return dns;
    const found = this.#servers.map(async ({ host, port }) =>
      (await NameResolver.system.addresses(host || 'localhost')).map((ip) =>
        joinHostPort(ip, port),
      ),
    );
    // One server whose own name is gone must not take the others with it.
    await Promise.any(found).catch(({ errors }) => Promise.reject(errors[0]));
    dns.setServers((await Promise.all(found.map((each) => each.catch(() => [])))).flat());
    return dns;
  }

  async #find(name: string, family: IpFamily, fits: (ip: string) => boolean): Promise<string[]> {
    const listed = addressesInHosts(name).filter(fits);
    if (listed.length > 0) return listed;
    const viaDns = () => this.#search(name, (dns, full) => askAddresses(dns, full, family));
    const viaSystem = () => askSystem(name, family);
    if (this.#servers.length > 0) return viaDns();
    if (PREFERS_SYSTEM) return hedged(viaSystem(), viaDns);
    if (!hasOtherNameSources()) return viaDns();
    if (/^[^.]*$|\.local(host)?\.?$/i.test(name)) return hedged(viaDns(), viaSystem);
    return viaDns().catch((error) => (isTimeout(error) ? Promise.reject(error) : viaSystem()));
  }

  async #search<T>(name: string, ask: (dns: Resolver, full: string) => Promise<T>): Promise<T> {
    const dns = await this.records();
    for (const oldest of underWay) {
      if (underWay.size < MOST_UNDER_WAY) break;
      underWay.delete(oldest);
      oldest.cancel();
    }
    underWay.add(dns);
    const errors = [];
    try {
      for (const full of searchNames(name)) {
        try {
          return await ask(dns, full);
        } catch (error) {
          if (!underWay.has(dns)) throw Object.assign(new Error('no answer'), { code: 'ETIMEOUT' });
          // The name may well exist, and the next one would be another machine.
          if (isTimeout(error)) throw error;
          errors.push(error);
        }
      }
      throw mostTelling(errors);
    } finally {
      underWay.delete(dns);
    }
  }
}
