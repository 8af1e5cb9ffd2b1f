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
  path(): ConfigPath;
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

const NO_HOSTS: readonly string[] = [];

/** A large config has very many of these, so each shares its list's path and holds no closure. */
class PlacedStep implements Step {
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

export async function loadRoute(
  list: RouteList,
  key: string | number,
  config: RouteConfig,
): Promise<Route> {
  const sets = await loadMatcherSets(list.ctx, config.match);
  const hostsBySet = sets.map((set) => set.map(hostsOf).find(Boolean));
  const handlers = await list.ctx.loadAll('http.handlers', config.handle);
  return {
    matcher: anyOf(sets),
    hosts: hostsBySet.some(Boolean) ? hostsBySet.flatMap((hosts) => hosts?.names ?? []) : NO_HOSTS,
    needsHost: sets.length > 0 && hostsBySet.every((hosts) => hosts?.complete),
    group: config.group || undefined,
    terminal: config.terminal,
    steps: handlers.map(
      (handler, index) =>
        new PlacedStep(handler, String(config.handle?.[index]?.handler), list, key, index),
    ),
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
