import type { ConfigPath } from '../errors.ts';
import type { MaybePromise } from '../module.ts';
import type { HttpRequest } from './request.ts';
import type { HttpResponse } from './response.ts';

/**
 * Runs the rest of the chain, with `response` in place of the handler's own if one is given. It may
 * throw, or return a promise; return or await what it returns.
 */
export type Next = (response?: HttpResponse) => MaybePromise<void>;

/** `http.handlers.*`: answers a request or passes it on. Called on the threads that serve. */
export interface HttpHandler {
  /**
   * Returns, or settles its promise, when it has done with the response; the server ends a response
   * that is still open then. Throw an `HttpError` for a status; any other error gives 500.
   */
  handle(request: HttpRequest, response: HttpResponse, next: Next): MaybePromise<void>;
  /**
   * What `tsddy explain` does with the handler. `run`: it needs no `start` and has no effect beyond
   * the request, so it is run. Otherwise it is not run, and is taken to `answer` or to `pass`.
   */
  readonly explain?: 'run' | 'answer' | 'pass';
}

/** A handler in its place in a route. */
export interface RouteStep {
  readonly handler: HttpHandler;
  /** The module's name, such as `file_server`. */
  readonly name: string;
  /** Where its config stands. */
  path(): ConfigPath;
}

/** Is called in place of each handler that a request reaches, and decides whether to run it. */
export type RouteTracer = (
  step: RouteStep,
  request: HttpRequest,
  response: HttpResponse,
  next: Next,
) => MaybePromise<void>;

/** What a handler that runs routes needs of a request. All forks of the request share it. */
export interface RequestRouting {
  /** Set while metrics, a trace or `tsddy explain` follow the request. */
  readonly tracer: RouteTracer | undefined;
  /** True the first time for each group, since only one route of a group runs. */
  claimGroup(group: string): boolean;
  /** One of the `named_routes` of the request's server. */
  namedRoute(name: string): HttpHandler | undefined;
}

/** `http.matchers.*`: decides whether a route applies. Called on the threads that serve. */
export interface HttpMatcher {
  match(request: HttpRequest): MaybePromise<boolean>;
}

/** `http.ip_sources.*`: addresses to trust as proxies. Called on the threads that serve. */
export interface IpSource {
  /** Whether an IPv4 or IPv6 address is among them. Anything else is not. */
  contains(address: string): boolean;
}
