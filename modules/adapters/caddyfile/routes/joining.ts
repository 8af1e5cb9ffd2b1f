import type { RouteConfig } from '../../../../sdk/index.ts';
import { fingerprint } from '../json.ts';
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
  const merged: RouteConfig[] = [];
  let lastKey = '';
  for (const route of routes) {
    const key = fingerprint([route.match, route.group, route.terminal]);
    const handle = route.handle && [...route.handle];
    const last = key === lastKey ? merged.at(-1) : undefined;
    if (!last) merged.push(locations.carry(route, { ...route, handle }));
    else if (handle) (last.handle ??= []).push(...handle);
    lastKey = key;
  }
  return merged;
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
