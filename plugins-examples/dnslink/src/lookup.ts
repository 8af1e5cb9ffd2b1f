import type { Resolver } from 'node:dns/promises';
import { dnsAnswer, dnsResolver, type Context } from 'tsddy/sdk';
import { cached, type Expiring } from './cache.ts';
import { parseLink, type Link } from './link.ts';

/** What is known of a host. That it has no link is cached too. */
export interface Answer extends Expiring {
  readonly link?: Link;
}

interface LookupOptions {
  readonly prefixes: readonly string[];
  readonly resolvers: readonly string[];
  /** In milliseconds. */
  readonly ttl: number;
}

const CACHE_BYTES = 4 << 20;
const LONGEST_FAILURE_TTL = 2000;

function dnsSource({ prefixes, resolvers, ttl }: LookupOptions, { log }: Context) {
  let resolver: Resolver;

  async function ask(host: string): Promise<Answer> {
    try {
      // The older form of DNSLink has the record at the host itself.
      const textsAt = (name: string) => dnsAnswer(resolver.resolveTxt(name));
      const records = (await textsAt(`_dnslink.${host}`)) ?? (await textsAt(host)) ?? [];
      // Records come in any order, and long ones in parts.
      const texts = records.map((parts) => parts.join('')).sort();
      const link = texts.map(parseLink).find((each) => each && prefixes.includes(each.prefix));
      return { link, expires: Date.now() + ttl };
    } catch (error) {
      log.warn('the lookup failed', { host, error });
      return { expires: Date.now() + Math.min(ttl, LONGEST_FAILURE_TTL) };
    }
  }

  return {
    // Finding a resolver by its name calls out, which `provision` must not do.
    start: async () => void (resolver = await dnsResolver(resolvers)),
    find: cached(CACHE_BYTES, ask),
  };
}

/**
 * Finds the link of a host. The main thread alone asks DNS, so a host costs one query however many
 * threads serve it. Each thread caches the answers again, so that most requests need not wait.
 */
export function linkFinder(options: LookupOptions, ctx: Context) {
  const source = ctx.singleton('lookups', () => dnsSource(options, ctx));
  return cached(CACHE_BYTES, (host) => source.find(host));
}
