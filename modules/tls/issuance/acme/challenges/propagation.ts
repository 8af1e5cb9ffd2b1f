import { randomBytes } from 'node:crypto';
import type { Resolver } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  dnsAnswer,
  findZone,
  formatDuration,
  joinHostPort,
  messageOf,
} from '../../../../../sdk/index.ts';
import { NameResolver } from '../../../../../sdk/net/index.ts';

/** A record that proves a name, by its full name. */
export interface Proof {
  readonly name: string;
  readonly type: 'TXT' | 'CNAME';
  readonly data: string;
}

/** Where and how long to look for a proof. */
export interface Search {
  readonly resolver: Resolver;
  /** Whether the config named the resolvers. Their word is then enough. */
  readonly trustsResolver: boolean;
  readonly timeout: number;
  readonly signal: AbortSignal;
  /** The port of the zone's own name servers; 53 unless given. */
  readonly port?: number;
}

/** How many of the servers that answered have the record. */
type Spread = 'none' | 'some' | 'all';

const MOST_ALIASES = 8;
/** How long the other name servers get once one has the record, since one may never catch up. */
const STRAGGLER_WAIT = 20_000;
const plain = (name: string) => name.toLowerCase().replace(/\.$/, '');

async function targetOf(alias: string, resolver: Resolver): Promise<string | undefined> {
  const [target] = await resolver.resolveCname(alias).catch(() => []);
  return target && plain(target);
}

/** Where the CNAME records of a name lead, and so where its record is to be set. */
export async function followAliases(name: string, resolver: Resolver): Promise<string> {
  let current = name;
  for (let hops = 0; hops < MOST_ALIASES; hops++) {
    const target = await targetOf(current, resolver);
    // An alias that any neighbour has too comes from a wildcard, which a record of our own overrides.
    const neighbour = current.replace(/^[^.]+/, `_${randomBytes(8).toString('hex')}`);
    if (!target || target === (await targetOf(neighbour, resolver))) return current;
    current = target;
  }
  throw new Error(`the CNAME records of ${name} do not end`);
}

async function shows(resolver: Resolver, { name, type, data }: Proof): Promise<boolean> {
  if (type === 'CNAME')
    return (
      (await dnsAnswer(resolver.resolveCname(name)))?.map(plain).includes(plain(data)) ?? false
    );
  return (
    (await dnsAnswer(resolver.resolveTxt(name)))?.some((parts) => parts.join('') === data) ?? false
  );
}

/** Asks at all addresses of a name server at once, as this machine may have one IP version only. */
async function nameServerShows(server: string, proof: Proof, { resolver, port = 53 }: Search) {
  using cleanup = new DisposableStack();
  async function ask(address: string): Promise<boolean> {
    const servers = [joinHostPort(address, port)];
    const dns = await new NameResolver({ servers, timeout: 1000 }).records();
    cleanup.defer(() => dns.cancel());
    return shows(dns, proof);
  }
  const lookups = [resolver.resolve4(server), resolver.resolve6(server)];
  return await Promise.any(lookups.map(async (found) => Promise.any((await found).map(ask))));
}

/**
 * Asks the zone's own servers, since a resolver may have cached that the record is missing. One
 * that is down or disowns the zone has no say, as it has none with the CA.
 */
async function spreadOf(proof: Proof, search: Search): Promise<Spread> {
  const { resolver, trustsResolver } = search;
  if (trustsResolver && (await shows(resolver, proof).catch(() => false))) return 'all';
  const servers = (await dnsAnswer(resolver.resolveNs(await findZone(proof.name, resolver)))) ?? [];
  const results = await Promise.allSettled(
    servers.map((server) => nameServerShows(server, proof, search)),
  );
  const answers = results.flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
  // A firewall may let DNS out only through the resolver.
  if (answers.length === 0) answers.push(await shows(resolver, proof));
  if (!answers.includes(true)) return 'none';
  return answers.includes(false) ? 'some' : 'all';
}

/** A provider may have set the record where an alias of any kind leads, and the CA will follow that. */
async function spreadAlongAliases(proof: Proof, search: Search): Promise<Spread> {
  let name: string | undefined = plain(proof.name);
  for (let hops = 0; name && hops < MOST_ALIASES; hops++) {
    const spread = await spreadOf({ ...proof, name }, search);
    if (spread !== 'none' || proof.type === 'CNAME') return spread;
    name = await targetOf(name, search.resolver);
  }
  return 'none';
}

/** Waits until a CA would find the record. */
export async function waitForRecord(proof: Proof, search: Search): Promise<void> {
  const { timeout, signal } = search;
  let end = performance.now() + timeout;
  let isSeen = false;
  let trouble = '';
  for (let pause = 250; ; pause = Math.min(pause * 2, 2000)) {
    const spread = await spreadAlongAliases(proof, search).catch((error: unknown) => {
      trouble = ` (${messageOf(error)})`;
    });
    if (spread === 'all') return;
    isSeen ||= spread === 'some';
    if (isSeen) end = Math.min(end, performance.now() + STRAGGLER_WAIT);
    if (performance.now() >= end) break;
    await sleep(pause, undefined, { signal });
  }
  if (isSeen) return;
  const missing = `the ${proof.type} record of ${proof.name} has not appeared within ${formatDuration(timeout)}`;
  throw new Error(`${missing}${trouble}; check resolvers and propagation_timeout`);
}
