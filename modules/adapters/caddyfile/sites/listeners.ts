import { formatAddress, splitHostPort } from '../../../../sdk/index.ts';
import { append, order } from '../json.ts';
import type { Line } from '../reading/line.ts';
import { errorAt } from '../syntax/tree.ts';
import { listenPort, type Address, type Ports } from './address.ts';
import type { Site } from './site.ts';

/** A `bind` or `default_bind` line. */
export interface Bind {
  readonly hosts: readonly string[];
  protocols: readonly string[];
}

/** A site, with those of its addresses that one server answers for. */
export interface ServedSite {
  readonly site: Site;
  readonly addresses: Address[];
}

/** The listeners that have the very same sites, and so make one server. */
export interface ServerPlan {
  /** The protocols of each network address; `''` stands for the server's own. */
  readonly listeners: Map<string, string[]>;
  /** In the order in which they are tried. */
  readonly sites: ServedSite[];
  /** Whether it listens anywhere but on the port for plain HTTP. */
  beyondHttpPort: boolean;
}

export function readProtocols(line: Line): string[] {
  const ids = [...line.scope.adaptation.host.modules.keys()];
  const engines = ids.flatMap((id) => /^http\.engines\.(.+)/.exec(id)?.[1] ?? []);
  const known = [...new Set(['h1', 'h2', 'h2c', 'h3', ...engines])];
  const protocols = [line.choice(known)];
  while (line.remaining > 0) protocols.push(line.choice(known));
  if (new Set(protocols).size < protocols.length) throw line.error('a protocol is listed twice');
  return protocols;
}

export function readBind(line: Line): Bind {
  // A bare `default_bind`, as when a variable is unset, stands for all interfaces.
  const hosts = line.name === 'default_bind' && line.remaining === 0 ? [''] : line.args(1);
  return line.fill<Bind>(
    { hosts, protocols: [''] },
    { protocols: (each, bind) => (bind.protocols = readProtocols(each)) },
  );
}

/** The port comes from the site's address, whatever `bind` says. */
function networkAddress(bound: string, port: string): string {
  const slash = bound.indexOf('/');
  const network = bound.slice(0, Math.max(slash, 0)).trim().toLowerCase() || 'tcp';
  const rest = bound.slice(slash + 1);
  if (/^(unix|fd)/.test(network)) return `${network}/${rest}`;
  return formatAddress({ network, host: splitHostPort(rest)[0], port: Number(port) });
}

function checkUnambiguous(sites: readonly ServedSite[]): void {
  const owners = new Map<string, Site>();
  for (const { site, addresses } of sites) {
    for (const address of addresses) {
      const owner = owners.get(address.text) ?? site;
      owners.set(address.text, owner);
      if (owner === site) continue;
      const first = `${owner.source.file}:${owner.source.line}`;
      throw errorAt(address, `the site ${address.text} is defined twice`, `first at ${first}`);
    }
  }
}

/** For each network address and protocol, the sites that are served there. */
function sitesByListener(sites: readonly Site[], defaults: readonly Bind[], ports: Ports) {
  const listeners = new Map<string, Map<string, ServedSite[]>>();
  function serve(listener: string, protocol: string, site: Site, address: Address): void {
    const byProtocol = listeners.get(listener) ?? new Map<string, ServedSite[]>();
    listeners.set(listener, byProtocol);
    const last = byProtocol.get(protocol)?.at(-1);
    if (last?.site !== site) append(byProtocol, protocol, { site, addresses: [address] });
    else if (last.addresses.at(-1) !== address) last.addresses.push(address);
  }
  const fallback = defaults.length > 0 ? defaults : [{ hosts: [''], protocols: [''] }];
  for (const site of sites) {
    for (const address of site.addresses) {
      const port = listenPort(address, ports);
      for (const { hosts, protocols } of site.binds.length > 0 ? site.binds : fallback) {
        for (const listener of hosts.map((host) => networkAddress(host, port))) {
          for (const protocol of protocols) serve(listener, protocol, site, address);
        }
      }
    }
  }
  return listeners;
}

/** The length of what a host or path fixes: wildcards and placeholders do not count. */
const specificity = (text: string) => Buffer.byteLength(text.replace(/\{[^{}]*\}|\*/g, ''));

function rankOf({ addresses }: ServedSite): [kind: number, host: number, path: number] {
  const longest = (part: 'host' | 'path') =>
    addresses.reduce(
      (best, each) => (specificity(each[part]) > specificity(best) ? each[part] : best),
      '',
    );
  const host = specificity(longest('host'));
  if (host === 0) return [2, 0, 0];
  const isWild = addresses.some((each) => each.host === '' || each.host.includes('*'));
  return [Number(isWild), -host, -longest('path').length];
}

/** Exact hosts, then wildcards, then sites for any host; longer hosts and paths come first. */
function sortSites(sites: readonly ServedSite[]): ServedSite[] {
  return sites
    .map((served) => ({ served, rank: rankOf(served) }))
    .sort(({ rank: a }, { rank: b }) => a[0] - b[0] || a[1] - b[1] || a[2] - b[2])
    .map(({ served }) => served);
}

const byKey = <T>(map: ReadonlyMap<string, T>) => [...map].sort(([a], [b]) => order(a, b));

/** Sorts the sites into servers, in the order in which those are numbered. */
export function planServers(
  sites: readonly Site[],
  defaults: readonly Bind[],
  ports: Ports,
): ServerPlan[] {
  const numbers = new Map(sites.flatMap(({ addresses }) => addresses).map((a, i) => [a, i]));
  const plans: ServerPlan[] = [];
  const known = new Map<string, ServerPlan>();
  for (const [listener, byProtocol] of byKey(sitesByListener(sites, defaults, ports))) {
    for (const [protocol, served] of byKey(byProtocol)) {
      const key = served.flatMap(({ addresses }) => addresses.map((a) => numbers.get(a))).join();
      let plan = known.get(key);
      if (!plan) {
        checkUnambiguous(served);
        plan = { listeners: new Map(), sites: sortSites(served), beyondHttpPort: false };
        known.set(key, plan);
        plans.push(plan);
      } else if (plan.listeners.keys().next().value === listener) {
        // Caddy leaves an idle server here, and scripts know the later ones by their numbers.
        plans.push({ listeners: new Map(), sites: [], beyondHttpPort: false });
      }
      append(plan.listeners, listener, protocol);
      plan.beyondHttpPort ||= !listener.endsWith(`:${ports.http}`);
    }
  }
  return plans;
}
