import { HeaderMap, type HttpConnection, type HttpError } from '../../../sdk/index.ts';
import type { RootResponse } from '../response/root.ts';
import type { Tracer } from '../routing/route.ts';
import type { Limits } from '../server/limits.ts';
import type { HttpServer } from '../server/server.ts';
import type { RequestHead } from './request.ts';
import type { Target } from './target.ts';

/** The state of one request and its response. Most requests use little of it, so it is made late. */
export class Exchange {
  readonly server: HttpServer;
  readonly connection: HttpConnection;
  readonly head: RequestHead;
  readonly original: Target;
  readonly response: RootResponse;
  readonly startedAt = performance.now();
  clientIp: string;
  fromTrustedProxy = false;
  /** How many subrequests deep this one is. */
  depth = 0;
  error: HttpError | undefined;
  /** The route groups that have had their match. */
  groups: string[] | undefined;
  placeholders: Map<string, unknown> | undefined;
  providers: ((name: string) => unknown)[] | undefined;
  logFields: Map<string, unknown> | undefined;
  /** The body, once a handler has read all of it. */
  bufferedBody: Buffer | undefined;
  tracer: Tracer | undefined;
  /** What a route has put in place of the server's limits. */
  limits: Limits | undefined;
  /** Whether `tsddy explain` has made it up. */
  explained = false;
  /** Undefined until something asks for `vars`. */
  variables: Map<string, unknown> | undefined;
  /** Whether the routes ended without any handler answering. */
  unanswered = false;
  /** The handlers that have yet to return, if they had to wait. */
  handling: Promise<void> | undefined;
  #trailers: HeaderMap | undefined;
  #signal: AbortSignal | undefined;

  constructor(
    server: HttpServer,
    connection: HttpConnection,
    head: RequestHead,
    original: Target,
    response: RootResponse,
  ) {
    this.server = server;
    this.connection = connection;
    this.head = head;
    this.original = original;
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
