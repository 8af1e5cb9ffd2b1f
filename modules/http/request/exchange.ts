import {
  HeaderMap,
  type HttpConnection,
  type HttpError,
  type HttpHandler,
  type HttpRequest,
  type HttpRequestHead,
  type PlaceholderScope,
  type RequestRouting,
  type RouteTracer,
  type StallLimits,
} from '../../../sdk/index.ts';
import type { RootResponse } from '../response/root.ts';
import { settled, type Target } from './target.ts';

/** A request's head, with its target as a path and query. */
export type RequestHead = HttpRequestHead & { readonly upgrade?: string };

/** What a request needs of its server. One that came to no server has only `globals`. */
export interface Origin {
  readonly globals: PlaceholderScope;
  /** Set while `shutdown_delay` runs. */
  readonly shutdownAt?: number;
  readonly namedRoutes?: ReadonlyMap<string, HttpHandler>;
  /** Takes a subrequest through the routes. */
  route?(request: HttpRequest & { readonly exchange: Exchange }): void;
}

/** The state of one request and its response. Most requests use little of it, so it is made late. */
export class Exchange implements RequestRouting {
  readonly origin: Origin;
  readonly connection: HttpConnection;
  readonly head: RequestHead;
  readonly original: Target;
  /** What the routes begin with. Error routes and `{http.request.orig_uri}` go back to it. */
  readonly initial: Target;
  readonly response: RootResponse;
  readonly startedAt = performance.now();
  clientIp: string;
  fromTrustedProxy = false;
  /** How many subrequests deep this one is. */
  depth = 0;
  error: HttpError | undefined;
  placeholders: Map<string, unknown> | undefined;
  providers: ((name: string) => unknown)[] | undefined;
  logFields: Map<string, unknown> | undefined;
  /** The body, once a handler has read all of it. */
  bufferedBody: Buffer | undefined;
  tracer: RouteTracer | undefined;
  /** What a route has put in place of the server's limits. */
  stallLimits: StallLimits | undefined;
  /** Whether it is only being followed, as by `tsddy explain`, and so must leave no trace. */
  explained = false;
  /** Undefined until something asks for `vars`. */
  variables: Map<string, unknown> | undefined;
  /** Whether the routes ended without any handler answering. */
  unanswered = false;
  /** The handlers that have yet to return, if they had to wait. */
  handling: Promise<void> | undefined;
  /** The route groups that have had their match. */
  #groups: string[] | undefined;
  #trailers: HeaderMap | undefined;
  #signal: AbortSignal | undefined;

  constructor(
    origin: Origin,
    connection: HttpConnection,
    head: RequestHead,
    original: Target,
    response: RootResponse,
  ) {
    this.origin = origin;
    this.connection = connection;
    this.head = head;
    this.original = original;
    this.initial = settled(original);
    this.response = response;
    this.clientIp = connection.remoteAddress;
  }

  get vars(): Map<string, unknown> {
    return (this.variables ??= new Map());
  }

  get trailers(): HeaderMap {
    return (this.#trailers ??= new HeaderMap());
  }

  get signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    const controller = new AbortController();
    this.response.onClose((complete) => complete || controller.abort());
    return (this.#signal = controller.signal);
  }

  claimGroup(group: string): boolean {
    const taken = (this.#groups ??= []);
    return !taken.includes(group) && taken.push(group) > 0;
  }

  namedRoute(name: string): HttpHandler | undefined {
    return this.origin.namedRoutes?.get(name);
  }

  /** Calls `listener` when the response is closed and the handlers have returned. */
  whenDone(listener: () => void): void {
    // The response may close while its handlers are still on the stack, hence the microtask.
    this.response.onClose(() =>
      queueMicrotask(() => void (this.handling?.then(listener) ?? listener())),
    );
  }

  /** The value that a handler has given a placeholder, if any has. */
  provided(name: string): unknown {
    let value = this.placeholders?.get(name);
    if (value !== undefined || !this.providers) return value;
    for (const provider of this.providers) {
      value = provider(name);
      if (value !== undefined) break;
    }
    return value;
  }
}
