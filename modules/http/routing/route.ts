import type {
  ConfigPath,
  Context,
  HttpHandler,
  HttpMatcher,
  HttpRequest,
  HttpResponse,
  MaybePromise,
  Next,
  RouteConfig,
} from '../../../sdk/index.ts';
import { hostsOf } from './host-set.ts';
import { anyOf, loadMatcherSets } from './matcher-sets.ts';

/** A handler in its place. */
export interface Step {
  readonly handler: HttpHandler;
  /** The module's name, such as `file_server`. */
  readonly name: string;
  /** Where its config stands. */
  readonly path: () => ConfigPath;
}

/** A route that is ready to run. */
export interface Route {
  readonly matcher?: HttpMatcher;
  /** The names in its host matchers. */
  readonly hosts: readonly string[];
  /** Whether it can match only a request for one of `hosts`. */
  readonly needsHost: boolean;
  readonly group?: string;
  readonly terminal?: boolean;
  readonly steps: readonly Step[];
}

/** Stands in for every handler while metrics, a trace or `tsddy explain` follow a request. */
export type Tracer = (
  step: Step,
  request: HttpRequest,
  response: HttpResponse,
  next: Next,
) => MaybePromise<void>;

/** `at` leads from the module's config to the route's. */
export async function loadRoute(ctx: Context, config: RouteConfig, at: ConfigPath): Promise<Route> {
  const sets = await loadMatcherSets(ctx, config.match);
  const hostsBySet = sets.map((set) => set.map(hostsOf).find(Boolean));
  const handlers = await ctx.loadAll('http.handlers', config.handle);
  return {
    matcher: anyOf(sets),
    hosts: hostsBySet.flatMap((hosts) => hosts?.names ?? []),
    needsHost: sets.length > 0 && hostsBySet.every((hosts) => hosts?.complete),
    group: config.group || undefined,
    terminal: config.terminal,
    steps: handlers.map((handler, index) => ({
      handler,
      name: String(config.handle?.[index]?.handler),
      path: () => [...ctx.path, ...at, 'handle', index],
    })),
  };
}

/** `at` leads from the module's config to the list. */
export async function loadRoutes(
  ctx: Context,
  configs: readonly RouteConfig[] | undefined,
  ...at: ConfigPath
): Promise<Route[]> {
  const routes = [];
  for (const [index, config] of configs?.entries() ?? []) {
    routes.push(await loadRoute(ctx, config, [...at, index]));
  }
  return routes;
}
