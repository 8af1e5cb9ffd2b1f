import { domainToASCII } from 'node:url';
import {
  formatAddress,
  splitHostPort,
  type HttpHandler,
  type NetworkAddress,
} from '../../../sdk/index.ts';
import { HostMap } from '../routing/host-set.ts';
import type { Route } from '../routing/route.ts';
import type { ServerConfig } from './schema.ts';

export interface Ports {
  readonly http: number;
  readonly https: number;
}

/** A server whose routes are loaded, while automatic HTTPS may still add to it. */
export interface ServerPlan {
  readonly name: string;
  readonly config: ServerConfig;
  /** Each address, with the index in `listen` that it came from. */
  readonly addresses: { address: NetworkAddress; index: number }[];
  readonly routes: Route[];
  policies: ServerConfig['tls_connection_policies'];
}

/** The name that Caddy gives this server, which shows in metrics. */
const REDIRECT_SERVER = 'remaining_auto_https_redirects';

const listensOnlyOn = ({ addresses }: ServerPlan, port: number) =>
  addresses.every(({ address }) => address.port === port);

/** Names as the routes have them: in lower case and ASCII. */
const asHosts = (names: string[] = []) =>
  new Set(names.map((name) => (/[^ -~]/.test(name) ? domainToASCII(name) : name.toLowerCase())));

function redirectTo(portOf: (hostname: string) => number | undefined, ports: Ports): HttpHandler {
  // The standard ports are taken to be forwarded to `https_port`, so none of them is spelled out.
  const unspoken = [undefined, 0, 80, 443, ports.http, ports.https];
  return {
    explain: 'run',
    handle(request, response) {
      const [host] = splitHostPort(request.host);
      const port = portOf(request.hostname);
      const authority =
        (host.includes(':') ? `[${host}]` : host) + (unspoken.includes(port) ? '' : `:${port}`);
      response.status = 308;
      response.headers.set('Location', `https://${authority}${request.uri}`);
      response.headers.set('Connection', 'close');
      response.end();
    },
  };
}

function redirectRoute(handler: HttpHandler, applies: (hostname: string) => boolean): Route {
  return {
    matcher: { match: (request) => request.scheme === 'http' && applies(request.hostname) },
    hosts: [],
    needsHost: false,
    steps: [{ handler, name: 'automatic HTTPS redirect', path: () => [] }],
  };
}

/** The HTTP address that redirects, and for each name (empty for any) the port to send it to. */
type Redirects = Map<string, { address: NetworkAddress; targets: Map<string, number> }>;

function noteRedirects(redirects: Redirects, plan: ServerPlan, names: string[], ports: Ports) {
  for (const { address: secure } of plan.addresses) {
    if (!secure.network.startsWith('tcp') || secure.port === ports.http) continue;
    const address = { ...secure, port: ports.http };
    const { targets } = redirects.getOrInsert(formatAddress(address), {
      address,
      targets: new Map(),
    });
    for (const name of names.length > 0 ? names : ['']) {
      if (!targets.has(name) || secure.port === ports.https) targets.set(name, secure.port);
    }
  }
}

function addRedirects(
  plans: ServerPlan[],
  redirects: Redirects,
  ports: Ports,
  logs: ServerConfig['logs'],
) {
  const targetsByPlan = new Map<ServerPlan, [string, number][]>();
  const own: ServerPlan = {
    name: REDIRECT_SERVER,
    config: { logs },
    addresses: [],
    routes: [],
    policies: undefined,
  };
  for (const { address, targets } of redirects.values()) {
    const listensOn = (host: string) => (plan: ServerPlan) =>
      plan.addresses.some(
        (each) => each.address.port === address.port && each.address.host === host,
      );
    const plan = plans.find(listensOn(address.host)) ?? plans.find(listensOn('')) ?? own;
    if (plan === own) own.addresses.push({ address, index: -1 });
    targetsByPlan.set(plan, (targetsByPlan.get(plan) ?? []).concat([...targets]));
  }
  for (const [{ routes }, targets] of targetsByPlan) {
    const byHost = new HostMap(targets);
    const handler = redirectTo((hostname) => byHost.get(hostname) ?? byHost.get(''), ports);
    // The user's own HTTP sites come first, then the names that have HTTPS, then the user's catch-all.
    const afterSites = routes.findLastIndex((route) => route.hosts.length > 0) + 1;
    routes.splice(
      afterSites,
      0,
      redirectRoute(handler, (hostname) => byHost.get(hostname) !== undefined),
    );
    routes.push(redirectRoute(handler, () => true));
  }
  if (own.addresses.length > 0) plans.push(own);
}

/**
 * Turns on TLS for the servers that name sites, adds the redirects from HTTP, and returns the names
 * that need certificates. The tls app passes over those that cannot have one.
 */
export function applyAutomaticHttps(
  plans: ServerPlan[],
  ports: Ports,
  isLoaded: (name: string) => boolean,
): string[] {
  const managed = new Set<string>();
  const redirects: Redirects = new Map();
  let logs: ServerConfig['logs'];
  for (const plan of plans) {
    const options = plan.config.automatic_https ?? {};
    if (options.disable || listensOnlyOn(plan, ports.http)) continue;
    const [skipped, uncertified] = [asHosts(options.skip), asHosts(options.skip_certificates)];
    const names = plan.routes.flatMap((route) => route.hosts).filter((name) => !skipped.has(name));
    if (names.length > 0 || listensOnlyOn(plan, ports.https)) plan.policies ??= [{}];
    if (!plan.policies?.length) continue;

    logs = plan.config.logs ?? logs;
    if (!options.disable_redirects) noteRedirects(redirects, plan, names, ports);
    if (options.disable_certificates) continue;
    for (const name of names) {
      if (uncertified.has(name)) continue;
      if (options.ignore_loaded_certificates || !isLoaded(name)) managed.add(name);
    }
  }
  addRedirects(plans, redirects, ports, logs);
  return [...managed];
}
