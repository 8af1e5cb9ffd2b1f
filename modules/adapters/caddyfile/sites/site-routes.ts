import type { ModuleConfig, RouteConfig } from '../../../../sdk/index.ts';
import { unlessEmpty } from '../json.ts';
import type { Adaptation } from '../reading/adaptation.ts';
import { sortErrorRoutes } from '../routes/error-routes.ts';
import { joinSteps, mergeNeighbours } from '../routes/joining.ts';
import { namedHosts, type Address } from './address.ts';
import type { ServedSite } from './listeners.ts';

/** One matcher set for each path among the addresses. */
function matcherSets(addresses: readonly Address[]): ModuleConfig[] | undefined {
  const sets = [...Map.groupBy(addresses, ({ path }) => path)].map(([path, same]) => ({
    host: same.some(({ host }) => host === '') ? undefined : namedHosts(same),
    path: path ? [path] : undefined,
  }));
  return sets.every(({ host, path }) => host ?? path) ? sets : undefined;
}

const matchesHost = ({ match }: RouteConfig) => match?.some((set) => 'host' in set);

/** The routes and error routes of a server. */
export function serverRoutes(sites: readonly ServedSite[], adaptation: Adaptation) {
  function wrap({ site, addresses }: ServedSite, routes: RouteConfig[]): RouteConfig[] {
    const match = matcherSets(addresses);
    // At the top level a host matcher would ask for a certificate, so it stays wrapped.
    if (!match && (routes.length === 0 || (sites.length === 1 && !routes.some(matchesHost)))) {
      return routes;
    }
    const handle = routes.length > 0 ? [{ handler: 'subroute', routes }] : undefined;
    return [adaptation.locations.mark({ match, handle, terminal: true }, site.source)];
  }
  const routes = sites.flatMap((each) => wrap(each, joinSteps(each.site.steps, adaptation)));
  const errorRoutes = sites
    .filter(({ site }) => site.errorRoutes.length > 0)
    .flatMap((each) => wrap(each, sortErrorRoutes(each.site.errorRoutes)));
  return {
    routes: unlessEmpty(mergeNeighbours(routes, adaptation)),
    errors: unlessEmpty({ routes: unlessEmpty(errorRoutes) }),
  };
}
