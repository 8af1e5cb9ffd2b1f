import type { Resolver } from 'node:dns/promises';
import { messageOf } from '../errors.ts';
import { NameResolver } from '../net/resolver.ts';

/**
 * A resolver that asks these servers, written `host[:port]` with a name or an IP, or the system's
 * if there is none. It caches nothing.
 */
export async function dnsResolver(addresses: readonly string[] = []): Promise<Resolver> {
  return new NameResolver({ servers: addresses, timeout: 3000 }).records();
}

/** The answer to a query of a resolver, or undefined if there is no such name or record. */
export async function dnsAnswer<T>(query: Promise<T>): Promise<T | undefined> {
  try {
    return await query;
  } catch (error) {
    const code = error instanceof Error && 'code' in error && error.code;
    if (code === 'ENOTFOUND' || code === 'ENODATA') return undefined;
    throw error;
  }
}

/** The zone that a name lies in, found by its SOA record; in lower case, without a final dot. */
export async function findZone(name: string, resolver: Resolver): Promise<string> {
  const labels = name.toLowerCase().replace(/\.$/, '').split('.');
  try {
    for (; labels.length > 0; labels.shift()) {
      const zone = labels.join('.');
      // An alias is never the top of a zone, although it may lead to one.
      if (await dnsAnswer(resolver.resolveCname(zone))) continue;
      if (await dnsAnswer(resolver.resolveSoa(zone))) return zone;
    }
  } catch (cause) {
    throw new Error(`cannot find the zone of ${name}: ${messageOf(cause)}`, { cause });
  }
  throw new Error(`cannot find the zone of ${name}: neither it nor a parent has an SOA record`);
}
