import type {
  ConfigPath,
  Context,
  HttpHandler,
  HttpMatcher,
  ModuleConfig,
  RouteConfig,
  RouteStep,
} from '../../../sdk/index.ts';
import { handlerWithBody, mentionsBody } from './body-placeholder.ts';
import { hostsOf } from './host-set.ts';
import { anyOf, loadMatcherSets } from './matcher-sets.ts';

/** A route that is ready to run. */
export interface Route {
  readonly matcher?: HttpMatcher;
  /** The names in its host matchers. */
  readonly hosts: readonly string[];
  /** Whether it can match only a request for one of `hosts`. */
  readonly needsHost: boolean;
  readonly group?: string;
  readonly terminal?: boolean;
  /** Empty until `deferred`, if there is one, has given them. */
  steps: readonly RouteStep[];
  deferred?: { load(): Promise<readonly RouteStep[]> };
}

const NONE: readonly never[] = [];

/** A large config has very many of these, so each shares its list's path and holds no closure. */
class PlacedStep implements RouteStep {
  readonly handler: HttpHandler;
  readonly name: string;
  readonly #list: RouteList;
  readonly #route: string | number;
  readonly #index: number;

  constructor(
    handler: HttpHandler,
    name: string,
    list: RouteList,
    route: string | number,
    index: number,
  ) {
    this.handler = handler;
    this.name = name;
    this.#list = list;
    this.#route = route;
    this.#index = index;
  }

  path(): ConfigPath {
    return [...this.#list.ctx.path, ...this.#list.at, this.#route, 'handle', this.#index];
  }
}

/** Where routes stand: `at` leads from the module's config to their list or map. */
interface RouteList {
  readonly ctx: Context;
  readonly at: ConfigPath;
}

const stepLoader =
  (list: RouteList, key: string | number) =>
  async (configs: readonly ModuleConfig[], ctx: Context) => {
    const handlers = await ctx.loadAll('http.handlers', configs);
    return handlers.map((loaded, index) => {
      const written = configs[index];
      const handler = mentionsBody(written) ? handlerWithBody(loaded) : loaded;
      return new PlacedStep(handler, String(written?.handler), list, key, index);
    });
  };

export async function loadRoute(
  list: RouteList,
  key: string | number,
  { match, handle, group, terminal }: RouteConfig,
): Promise<Route> {
  const { ctx } = list;
  const sets = await loadMatcherSets(ctx, match);
  const hostsBySet = sets.map((set) => set.map(hostsOf).find(Boolean));
  const needsHost = sets.length > 0 && hostsBySet.every((hosts) => hosts?.complete);
  const loadSteps = stepLoader(list, key);
  // Most sites of a large config get no request for a long time.
  const steps =
    needsHost && handle
      ? await ctx.defer(handle, loadSteps)
      : { value: await loadSteps(handle ?? NONE, ctx) };
  return {
    matcher: anyOf(sets),
    hosts: hostsBySet.some(Boolean) ? hostsBySet.flatMap((hosts) => hosts?.names ?? []) : NONE,
    needsHost,
    group: group || undefined,
    terminal,
    steps: 'value' in steps ? steps.value : NONE,
    deferred: 'load' in steps ? steps : undefined,
  };
}

/** `at` leads from the module's config to the list. */
export function loadRoutes(
  ctx: Context,
  configs: readonly RouteConfig[] | undefined,
  ...at: ConfigPath
): Promise<Route[]> {
  const list = { ctx, at };
  return Array.fromAsync(configs ?? [], (config, index) => loadRoute(list, index, config));
}
