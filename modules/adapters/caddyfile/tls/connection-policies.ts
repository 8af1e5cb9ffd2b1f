import { ConfigError, type ModuleConfig } from '../../../../sdk/index.ts';
import { append, fingerprint, isEmpty, unlessEmpty } from '../json.ts';
import type { Locations } from '../reading/locations.ts';
import { isPlainHttp, onlyHosts, type Address, type Ports } from '../sites/address.ts';
import type { ServedSite } from '../sites/listeners.ts';
import type { SiteContext } from '../sites/site.ts';
import { errorAt } from '../syntax/tree.ts';
import { coveringNames } from './names.ts';

/** Settings for the handshakes that name one of `hosts`, or for all if there are none. */
interface Policy {
  readonly hosts: string[];
  readonly settings: ModuleConfig;
}

/** The policies that sites ask for, and the hosts whose sites are content with the defaults. */
function sitePolicies(sites: readonly ServedSite[], { options, adaptation }: SiteContext) {
  const policies: Policy[] = [];
  const ordinary: string[][] = [];
  for (const { site, addresses } of sites) {
    const hosts = onlyHosts(addresses);
    // The site of the default name also takes the handshakes that have no name.
    const sni = Object.entries(options.tls.sni).filter(
      ([, name]) => hosts.length === 0 || hosts.includes(name),
    );
    const names = hosts.length > 0 && sni.length > 0 ? ['', ...hosts] : hosts;
    const before = policies.length;
    for (const { connection, forceAutomate } of site.tls) {
      const settings = { ...connection, ...Object.fromEntries(sni) };
      if (isEmpty(settings) && !(forceAutomate && hosts.length > 0)) continue;
      policies.push({
        hosts: [...names],
        settings: adaptation.locations.carry(connection, settings),
      });
    }
    if (policies.length > before) continue;
    ordinary.push(site.tls.length > 0 ? hosts : hosts.filter((host) => !host.includes('*')));
  }
  return { policies, ordinary: ordinary.flat() };
}

/** A host with a site of its own does not inherit the client authentication of a wildcard. */
function withExemptions(policies: readonly Policy[], ordinary: readonly string[]): Policy[] {
  const guards = new Map<string, number>();
  for (const [index, { hosts, settings }] of policies.entries()) {
    if (!settings.client_authentication) continue;
    for (const host of hosts) if (host.includes('*') && !guards.has(host)) guards.set(host, index);
  }
  // A host may have two sites, for different paths. The one that asks for a policy decides.
  const named = new Set(policies.flatMap(({ hosts }) => hosts));
  const exempt = new Map<number, string[]>();
  for (const host of guards.size > 0 ? new Set(ordinary).difference(named) : []) {
    append(exempt, Math.min(...coveringNames(host).map((n) => guards.get(n) ?? Infinity)), host);
  }
  return policies.flatMap((policy, index) => {
    const hosts = exempt.get(index)?.sort();
    const settings = { ...policy.settings, client_authentication: undefined };
    return hosts ? [{ hosts, settings }, policy] : [policy];
  });
}

function absorb(settings: ModuleConfig, more: ModuleConfig, locations: Locations): void {
  for (const [key, value] of Object.entries(more)) {
    const present = (settings[key] ??= value);
    if (value === undefined || fingerprint(present) === fingerprint(value)) continue;
    if (key !== 'certificate_selection') {
      const message = `two tls directives for the same hosts differ in ${key}`;
      throw new ConfigError(message, { source: locations.of(more) });
    }
    settings[key] = { any_tag: [...new Set([present, value].flatMap((s) => Object(s).any_tag))] };
  }
}

/** Makes one policy of those for the same hosts, and of neighbours with the same settings. */
function consolidate(policies: readonly Policy[], locations: Locations): Policy[] {
  const byHosts = new Map<string, Policy>();
  const catchAllLast = policies.toSorted(
    (a, b) => Number(!a.hosts.length) - Number(!b.hosts.length),
  );
  for (const policy of catchAllLast) {
    const key = JSON.stringify(policy.hosts);
    const first = byHosts.get(key);
    if (first) absorb(first.settings, policy.settings, locations);
    else byHosts.set(key, policy);
  }
  const merged: Policy[] = [];
  let lastKey = '';
  for (const policy of byHosts.values()) {
    const key = fingerprint(policy.settings);
    if (key !== lastKey || policy.hosts.length === 0) merged.push(policy);
    else for (const host of policy.hosts) merged.at(-1)?.hosts.push(host);
    lastKey = key;
  }
  return merged;
}

/** One listener speaks either HTTP or HTTPS. */
function checkSchemes(addresses: readonly Address[], hasPolicies: boolean, ports: Ports): void {
  function schemeOf(address: Address): string | undefined {
    if (isPlainHttp(address, ports)) return 'HTTP';
    if (address.scheme === 'https' || address.port === ports.https || hasPolicies) return 'HTTPS';
    return address.host === '' ? 'HTTP' : undefined;
  }
  const plain = addresses.find((address) => schemeOf(address) === 'HTTP');
  const secure = addresses.find((address) => schemeOf(address) === 'HTTPS');
  if (!plain) return;
  if (secure) {
    const message = `${plain.text} is HTTP and ${secure.text} is HTTPS, but they share a port`;
    throw errorAt(plain, message, 'give them the same scheme, or different ports');
  }
  if (hasPolicies)
    throw errorAt(plain, `${plain.text} is HTTP, so tls settings cannot apply to it`);
}

/** The `tls_connection_policies` of a server. Automatic HTTPS adds the usual one by itself. */
export function connectionPolicies(
  sites: readonly ServedSite[],
  context: SiteContext,
): ModuleConfig[] {
  const { ports, autoHttps, tls } = context.options;
  const { locations } = context.adaptation;
  const { policies, ordinary } = sitePolicies(sites, context);
  const all = sites.flatMap(({ addresses }) => addresses);
  checkSchemes(all, policies.length > 0, ports);

  const wantsTls = sites.some(({ site, addresses }) =>
    addresses.some(
      (each) =>
        each.scheme === 'https' ||
        (!isPlainHttp(each, ports) && (each.host !== '' || site.tls.length > 0)),
    ),
  );
  const isAutomatic =
    !autoHttps.includes('off') &&
    all.every(({ host, port }) => port === ports.https || (port !== ports.http && host !== ''));
  if (wantsTls && (policies.length > 0 || !isAutomatic || !isEmpty(tls.sni))) {
    policies.push({ hosts: [], settings: { ...tls.sni } });
  }
  return consolidate(withExemptions(policies, ordinary), locations).map(({ hosts, settings }) =>
    locations.carry(settings, { match: unlessEmpty({ sni: unlessEmpty(hosts) }), ...settings }),
  );
}
