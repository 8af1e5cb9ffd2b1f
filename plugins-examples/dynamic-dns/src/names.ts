import { domainToASCII } from 'node:url';
import { relativeDnsName, type Context, type RouteConfig } from 'tsddy/sdk';
import type { Config } from './config.ts';

/** By zone, the names in it, as `DnsRecord` has them. */
export type Names = ReadonlyMap<string, ReadonlySet<string>>;

/** A name as DNS has it; undefined if the text is none. */
function dnsName(text: string, ctx: Context): string | undefined {
  const written = ctx.placeholders(text)();
  // The conversion would drop what follows one of these, as in a URL.
  const name = /[/\\?#]/.test(written) ? '' : domainToASCII(written).replace(/\.$/, '');
  return /^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(name) ? name : undefined;
}

/** The names that the config lists. */
export function listedNames({ domains = {}, dynamic_domains }: Config, ctx: Context): Names {
  const zones = new Map<string, Set<string>>();
  if (Object.keys(domains).length === 0) ctx.warn('there are no domains, so no record is kept');
  for (const [written, labels] of Object.entries(domains)) {
    const zone = dnsName(written, ctx);
    if (!zone) throw ctx.error(`"${written}" is not a zone`, 'domains', written);
    const names = zones.get(zone) ?? new Set();
    zones.set(zone, names);
    // Such a line would otherwise say nothing at all, and Caddy's manual once gave it this meaning.
    const meansApex = !labels?.length && !dynamic_domains;
    if (meansApex) ctx.warn(`a zone alone is taken to mean "${written} @"`, 'domains', written);
    for (const label of meansApex ? ['@'] : (labels ?? [])) {
      const full = label.endsWith('.') ? label : `${label}.${zone}`;
      const name = label === '@' || label === '' ? zone : dnsName(full, ctx);
      if (!name || !`.${name}`.endsWith(`.${zone}`))
        throw ctx.error(`"${label}" is not a name within ${zone}`, 'domains', written);
      names.add(relativeDnsName(name, zone));
    }
  }
  return zones;
}

/** The hosts of the active config's sites. */
function siteHosts(ctx: Context): string[] {
  const servers = Object(ctx.host.current()?.json).apps?.http?.servers ?? {};
  return Object.values<{ routes?: RouteConfig[] }>(servers)
    .flatMap(({ routes }) => routes ?? [])
    .flatMap(({ match }) => match ?? [])
    .flatMap(({ host }) => (Array.isArray(host) ? host : []))
    .flatMap((host) => dnsName(host, ctx) ?? []);
}

/** Adds each site to the nearest zone that it lies in, if there is one. */
export function withSites(listed: Names, ctx: Context): Names {
  const zones = new Map(Array.from(listed, ([zone, names]) => [zone, new Set(names)]));
  const nearestFirst = [...zones.keys()].sort((one, other) => other.length - one.length);
  for (const host of siteHosts(ctx)) {
    const zone = nearestFirst.find((each) => `.${host}`.endsWith(`.${each}`));
    if (zone) zones.get(zone)?.add(relativeDnsName(host, zone));
    else ctx.log.debug('a site lies in none of the zones', { host });
  }
  return zones;
}
