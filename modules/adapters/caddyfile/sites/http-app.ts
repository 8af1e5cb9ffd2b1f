import type { ModuleConfig } from '../../../../sdk/index.ts';
import type { GlobalOptions } from '../global-options.ts';
import { fillIn, unlessEmpty } from '../json.ts';
import type { NamedRoutes } from '../routes/named-routes.ts';
import { errorAt } from '../syntax/tree.ts';
import { connectionPolicies } from '../tls/connection-policies.ts';
import { accessLogs } from './access-logs.ts';
import { namedHosts } from './address.ts';
import type { ServerPlan } from './listeners.ts';
import { serverRoutes } from './site-routes.ts';
import type { SiteContext } from './site.ts';

function automaticHttps({ sites, beyondHttpPort }: ServerPlan, { autoHttps }: GlobalOptions) {
  const plain = sites.flatMap(({ addresses }) => addresses.filter((a) => a.scheme === 'http'));
  return unlessEmpty({
    disable: autoHttps.includes('off') || undefined,
    disable_redirects: autoHttps.includes('disable_redirects') || undefined,
    disable_certificates: autoHttps.includes('disable_certs') || undefined,
    ignore_loaded_certificates: autoHttps.includes('ignore_loaded_certs') || undefined,
    skip: beyondHttpPort ? unlessEmpty(namedHosts(plain)) : undefined,
  });
}

function listenProtocols({ listeners }: ServerPlan): (string[] | null)[] | undefined {
  const lists = [...listeners.values()].map((each) => (each.some(Boolean) ? each : null));
  return lists.some(Boolean) ? lists : undefined;
}

function buildServer(plan: ServerPlan, namedRoutes: NamedRoutes, context: SiteContext) {
  const { adaptation, options } = context;
  const { sites } = plan;
  const routing = serverRoutes(sites, adaptation);
  const server = {
    listen: unlessEmpty([...plan.listeners.keys()]),
    listen_protocols: listenProtocols(plan),
    ...routing,
    named_routes: namedRoutes.invokedBy(routing),
    tls_connection_policies: unlessEmpty(connectionPolicies(sites, context)),
    automatic_https: automaticHttps(plan, options),
    logs: accessLogs(sites),
  };
  return adaptation.locations.mark(server, plan.sites[0]?.site.source);
}

/** The config of the `http` app; undefined if there are no sites. */
export function buildHttpApp(
  plans: readonly ServerPlan[],
  namedRoutes: NamedRoutes,
  context: SiteContext,
): ModuleConfig | undefined {
  const { adaptation, options } = context;
  const { http } = options;
  const servers = new Map<string, object>();
  const unused = new Set(options.servers.byAddress.values());
  for (const [index, plan] of plans.entries()) {
    const server = buildServer(plan, namedRoutes, context);
    const block = options.servers.for(server.listen ?? []);
    const { name = `srv${index}`, metrics, logs, ...settings } = block?.config ?? {};
    if (servers.has(name)) {
      const named = options.servers.byName.get(name);
      if (named) throw errorAt(named, `two servers are named "${name}"`);
    }
    if (block) unused.delete(block);
    if (metrics) http.metrics = fillIn({ ...http.metrics }, metrics);
    if (logs) server.logs = { ...server.logs, ...logs };
    servers.set(name, adaptation.locations.carry(block?.config, Object.assign(server, settings)));
  }
  for (const { address, source } of unused) {
    if (address)
      adaptation.warn(`these options have no effect: no site listens on ${address}`, source);
  }
  return plans.length > 0
    ? Object.assign(http, { servers: Object.fromEntries(servers) })
    : undefined;
}
