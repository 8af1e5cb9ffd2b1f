import { randomBytes } from 'node:crypto';
import type { Resolver } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  dnsAnswer,
  dnsResolver,
  formatDuration,
  joinHostPort,
  messageOf,
} from '../../../../../sdk/index.ts';

/** A record that proves a name, by its full name. */
export interface Proof {
  readonly name: string;
  readonly type: 'TXT' | 'CNAME';
  readonly data: string;
}

/** Where and how long to look for a proof. */
export interface Search {
  readonly zone: string;
  readonly resolver: Resolver;
  /** Whether the config named the resolvers. Their word is then enough. */
  readonly trustsResolver: boolean;
  readonly timeout: number;
  readonly signal: AbortSignal;
  /** The port of the zone's own name servers; 53 unless given. */
  readonly port?: number;
}

const MOST_ALIASES = 8;
const plain = (name: string) => name.toLowerCase().replace(/\.$/, '');

/** Where the CNAME records of a name lead. */
export async function followAliases(name: string, resolver: Resolver): Promise<string> {
  const targetOf = async (alias: string) => (await resolver.resolveCname(alias).catch(() => []))[0];
  let current = name;
  for (let hops = 0; hops < MOST_ALIASES; hops++) {
    const target = await targetOf(current);
    // An alias that any neighbour has too comes from a wildcard, which a record of our own overrides.
    const neighbour = current.replace(/^[^.]+/, `_${randomBytes(8).toString('hex')}`);
    if (!target || target === (await targetOf(neighbour))) return current;
    current = plain(target);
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

/** Asks the zone's own servers, since a resolver may have cached that the record is missing. */
async function allNameServersShow(
  proof: Proof,
  { zone, resolver, port = 53 }: Search,
): Promise<boolean> {
  const checks = (await resolver.resolveNs(zone)).map(async (server) => {
    const addresses =
      (await dnsAnswer(resolver.resolve4(server))) ?? (await resolver.resolve6(server));
    return shows(await dnsResolver(addresses.map((address) => joinHostPort(address, port))), proof);
  });
  return checks.length > 0 && (await Promise.all(checks)).every(Boolean);
}

/** Waits until a CA would find the record. */
export async function waitForRecord(proof: Proof, search: Search): Promise<void> {
  const { resolver, trustsResolver, timeout, signal } = search;
  const end = Date.now() + timeout;
  let trouble = '';
  function note(error: unknown): false {
    trouble = ` (${messageOf(error)})`;
    return false;
  }
  for (let pause = 250; ; pause = Math.min(pause * 2, 2000)) {
    if (trustsResolver && (await shows(resolver, proof).catch(note))) return;
    if (await allNameServersShow(proof, search).catch(note)) return;
    if (Date.now() >= end) break;
    await sleep(pause, undefined, { signal });
  }
  const missing = `the ${proof.type} record of ${proof.name} has not appeared within ${formatDuration(timeout)}`;
  throw new Error(`${missing}${trouble}; check resolvers and propagation_timeout`);
}
