import type { RouteConfig } from '../../../../sdk/index.ts';
import { fingerprint, unlessEmpty } from '../json.ts';
import type { Adaptation } from '../reading/adaptation.ts';
import type { Step } from './sorting.ts';

/** Of the lines of one of these directives in a block, only the first that matches runs. */
const EXCLUSIVE = ['handle', 'rewrite', 'root'];

export const newGroup = (adaptation: Adaptation): string => `group${adaptation.groups++}`;

/** Makes one route of neighbours that apply to the same requests. Changes none of them. */
export function mergeNeighbours(
  routes: readonly RouteConfig[],
  { locations }: Adaptation,
): RouteConfig[] {
  if (routes.length < 2) return [...routes];
  const runs: [RouteConfig, ...RouteConfig[]][] = [];
  let lastKey = '';
  for (const route of routes) {
    const key = fingerprint([route.match, route.group, route.terminal]);
    if (key === lastKey) runs.at(-1)?.push(route);
    else runs.push([route]);
    lastKey = key;
  }
  return runs.map((run) => {
    if (run.length === 1) return run[0];
    const handle = unlessEmpty(run.flatMap((route) => route.handle ?? []));
    return locations.carry(run[0], { ...run[0], handle });
  });
}

/** The routes of a block, from its steps in their final order. */
export function joinSteps(steps: readonly Step[], adaptation: Adaptation): RouteConfig[] {
  const groups = new Map<string, string>();
  for (const name of EXCLUSIVE) {
    const count = steps.filter(({ directive }) => directive === name).length;
    // Caddy numbers a group for `rewrite` in every block, used or not.
    if (count > 1 || name === 'rewrite') groups.set(name, newGroup(adaptation));
  }
  const routes = steps.flatMap(({ directive, routes }) => {
    const group = groups.get(directive);
    if (!group) return routes;
    return routes.map((route) => adaptation.locations.carry(route, { ...route, group }));
  });
  return mergeNeighbours(routes, adaptation);
}
