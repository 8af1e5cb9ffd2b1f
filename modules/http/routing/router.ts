import type {
  HttpHandler,
  HttpRequest,
  HttpResponse,
  MaybePromise,
  Next,
} from '../../../sdk/index.ts';
import { HostIndex } from './host-index.ts';
import type { Route } from './route.ts';

/** Below this many sites, asking each is as quick as looking one up. */
const FEWEST_TO_INDEX = 4;

/** Runs a list of routes: each that matches, in order, until one answers. */
export class Router implements HttpHandler {
  readonly explain = 'run';
  readonly #routes: readonly Route[];
  readonly #index: HostIndex | undefined;

  constructor(routes: readonly Route[]) {
    const sites = routes.filter((route) => route.needsHost).length;
    this.#routes = routes;
    this.#index = sites >= FEWEST_TO_INDEX ? new HostIndex(routes) : undefined;
  }

  handle(request: HttpRequest, response: HttpResponse, next: Next): MaybePromise<void> {
    return this.#find(0, request, response, next);
  }

  #find(
    from: number,
    request: HttpRequest,
    response: HttpResponse,
    last: Next,
  ): MaybePromise<void> {
    for (let at = from; ; at++) {
      // The host is looked up anew each time, because a handler may have changed it.
      if (this.#index) at = this.#index.next(request.hostname, at);
      const route = at < this.#routes.length ? this.#routes[at] : undefined;
      if (!route) return last(response);
      const matched = route.matcher ? route.matcher.match(request) : true;
      if (matched instanceof Promise)
        return this.#await(matched, route, at, request, response, last);
      if (matched && claimsGroup(route, request)) {
        return this.#run(route, at, 0, request, response, last);
      }
    }
  }

  async #await(
    matched: Promise<boolean>,
    route: Route,
    at: number,
    request: HttpRequest,
    response: HttpResponse,
    last: Next,
  ): Promise<void> {
    if ((await matched) && claimsGroup(route, request)) {
      return this.#run(route, at, 0, request, response, last);
    }
    return this.#find(at + 1, request, response, last);
  }

  async #load(
    route: Route,
    at: number,
    request: HttpRequest,
    response: HttpResponse,
    last: Next,
  ): Promise<void> {
    route.steps = (await route.deferred?.load()) ?? route.steps;
    route.deferred = undefined;
    return this.#run(route, at, 0, request, response, last);
  }

  #run(
    route: Route,
    at: number,
    position: number,
    request: HttpRequest,
    response: HttpResponse,
    last: Next,
  ): MaybePromise<void> {
    const step = position < route.steps.length ? route.steps[position] : undefined;
    if (!step) {
      if (route.deferred) return this.#load(route, at, request, response, last);
      return route.terminal ? undefined : this.#find(at + 1, request, response, last);
    }
    const next: Next = (given = response) =>
      this.#run(route, at, position + 1, request, given, last);
    const { tracer } = request.routing;
    if (tracer) return tracer(step, request, response, next);
    return step.handler.handle(request, response, next);
  }
}

/** Whether a route that matches may run: it is in no group, or the first of its group to match. */
const claimsGroup = ({ group }: Route, request: HttpRequest): boolean =>
  group === undefined || request.routing.claimGroup(group);
