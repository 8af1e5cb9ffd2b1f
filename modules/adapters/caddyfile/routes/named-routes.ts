import { ConfigError, didYouMean, type RouteConfig } from '../../../../sdk/index.ts';
import { isObject, unlessEmpty } from '../json.ts';
import type { Adaptation } from '../reading/adaptation.ts';
import type { TopBlock } from '../syntax/document.ts';
import { errorAt } from '../syntax/tree.ts';
import { readRoutes } from './directives.ts';

/** The name that a block such as `&(name) { … }` defines. */
export function routeName({ labels }: TopBlock): string | undefined {
  return labels.length === 1 ? /^&\((.*)\)$/.exec(labels[0]?.text ?? '')?.[1] : undefined;
}

function readNamedRoute({ statements, source }: TopBlock, adaptation: Adaptation): RouteConfig {
  const routes = readRoutes(statements, { adaptation }, true);
  const [only] = routes.length === 1 ? routes : [];
  const handle =
    only && !only.match ? only.handle : [{ handler: 'subroute', routes: unlessEmpty(routes) }];
  return adaptation.locations.mark({ handle }, source);
}

/** The routes that `invoke` can run. */
export class NamedRoutes {
  readonly #routes = new Map<string, RouteConfig>();
  readonly #adaptation: Adaptation;

  constructor(blocks: readonly TopBlock[], adaptation: Adaptation) {
    this.#adaptation = adaptation;
    for (const block of blocks) {
      const name = routeName(block);
      if (name === undefined) continue;
      if (this.#routes.has(name)) throw errorAt(block, `the route "${name}" is defined twice`);
      this.#routes.set(name, readNamedRoute(block, adaptation));
    }
    // Caddy numbers the groups of sites from the start again.
    adaptation.groups = 0;
  }

  /** Those that any handler within `config` invokes, directly or through another. */
  invokedBy(config: unknown): Record<string, RouteConfig> | undefined {
    const found = new Map<string, RouteConfig>();
    const waiting = [config];
    while (waiting.length > 0) {
      const value = waiting.pop();
      for (const each of Array.isArray(value) ? value : Object.values(Object(value))) {
        if (typeof each === 'object') waiting.push(each);
      }
      if (!isObject(value) || value.handler !== 'invoke' || typeof value.name !== 'string')
        continue;
      if (found.has(value.name)) continue;
      const route = this.#get(value.name, value);
      found.set(value.name, route);
      waiting.push(route);
    }
    return unlessEmpty(Object.fromEntries(found));
  }

  #get(name: string, handler: object): RouteConfig {
    const route = this.#routes.get(name);
    if (route) return route;
    throw new ConfigError(`there is no named route "${name}"`, {
      source: this.#adaptation.locations.of(handler),
      hint: didYouMean(name, this.#routes.keys()) ?? `define it with &(${name}) { … }`,
    });
  }
}
