import {
  HttpError,
  type BufferedResponse,
  type Context,
  type HttpHandler,
  type MaybePromise,
  type PlaceholderScope,
  type RequestChanges,
  type TlsAcceptor,
  type TlsApp,
} from '../../../sdk/index.ts';
import type { Exchange } from '../request/exchange.ts';
import { Request } from '../request/request.ts';
import { inMemoryResponse } from '../response/in-memory.ts';
import { resetForError } from '../routing/error-routes.ts';
import type { Tracer } from '../routing/route.ts';
import { aliasFilter } from './header-aliases.ts';
import { limitsOf, type Limits } from './limits.ts';
import { RequestLogs } from './request-logs.ts';
import type { MetricsConfig } from './request-metrics.ts';
import type { ServerConfig } from './schema.ts';

const CHALLENGE_PATH = /^\/\.well-known\/(acme-challenge|pki-validation)\//;
const MOST_NESTED_SUBREQUESTS = 10;
/** The most of a request body that `{http.request.body}` may hold. */
const MOST_PLACEHOLDER_BODY = 10 * 1024 * 1024;

/** What the servers of one config share. */
export interface AppState {
  readonly globals: PlaceholderScope;
  readonly tls: TlsApp | undefined;
  readonly metrics?: MetricsConfig;
  /** The handlers that are waiting for something. */
  readonly inFlight: { count: number; onIdle?: () => void };
  /** Set while `shutdown_delay` runs. */
  shutdownAt?: number;
}

/** The loaded parts of a server. */
export interface ServerParts {
  readonly routes: HttpHandler;
  readonly errorRoutes: HttpHandler | undefined;
  readonly namedRoutes: ReadonlyMap<string, HttpHandler>;
  readonly acceptor: TlsAcceptor | undefined;
  readonly findClientIp: ((exchange: Exchange) => void) | undefined;
  /** Sees each request before the routes do. */
  readonly observe: ((request: Request) => void) | undefined;
  /** Whether the config uses the body as a placeholder, which cannot wait for it to be read. */
  readonly buffersBodies: boolean;
}

const endOfRoutes = () => undefined;

/** One server of one config: takes a request through its checks, routes and error routes. */
export class HttpServer {
  readonly name: string;
  readonly app: AppState;
  readonly limits: Limits;
  readonly namedRoutes: ServerParts['namedRoutes'];
  readonly #parts: ServerParts;
  readonly #logs: RequestLogs;
  readonly #dropAliases: ReturnType<typeof aliasFilter>;
  readonly #strictSni: boolean;

  constructor(ctx: Context, app: AppState, name: string, config: ServerConfig, parts: ServerParts) {
    this.name = name;
    this.app = app;
    this.limits = limitsOf(config);
    this.namedRoutes = parts.namedRoutes;
    this.#parts = parts;
    this.#logs = new RequestLogs(ctx.log, config.logs);
    this.#dropAliases = aliasFilter(ctx, config, name);
    // Otherwise a client could shake hands with an open site and then ask for a guarded one.
    this.#strictSni = config.strict_sni_host ?? parts.acceptor?.asksForClientCertificates ?? false;
  }

  /** Answers a request. Never throws. */
  handle(request: Request): void {
    const { exchange } = request;
    exchange.response.headers.append('Server', 'tsddy');
    this.#parts.findClientIp?.(exchange);
    this.#logs.watch(request);
    this.#parts.observe?.(request);
    this.#dropAliases(request.headers);
    this.#serve(request);
  }

  /** Routes a request that is only being explained, and so is neither logged nor counted. */
  follow(request: Request, tracer: Tracer): void {
    request.exchange.tracer = tracer;
    request.exchange.explained = true;
    this.#parts.findClientIp?.(request.exchange);
    this.#dropAliases(request.headers);
    this.#serve(request);
  }

  async subrequest(
    parent: Request,
    changes: RequestChanges,
    limit: number,
  ): Promise<BufferedResponse> {
    const { connection, depth, head } = parent.exchange;
    if (depth >= MOST_NESTED_SUBREQUESTS) {
      throw new Error(`subrequests nest more than ${MOST_NESTED_SUBREQUESTS} deep`);
    }
    const { method = 'GET', uri = parent.uri, headers = parent.headers.clone(), body } = changes;
    if (!changes.headers) headers.delete('content-length');
    const { response, result } = inMemoryResponse(method === 'HEAD', limit);
    const subHead = { ...head, method, uri, headers, host: parent.host, upgrade: undefined };
    const request = Request.create(this, connection, subHead, response);
    request.body = body;
    request.exchange.depth = depth + 1;
    request.exchange.clientIp = parent.clientIp;
    request.exchange.fromTrustedProxy = parent.fromTrustedProxy;
    parent.exchange.response.onClose(() => response.abort());
    this.#serve(request);
    return result;
  }

  #serve(request: Request): void {
    let pending: MaybePromise<void>;
    try {
      pending = this.#route(request);
      if (!(pending instanceof Promise)) return finish(request.exchange);
    } catch (error) {
      pending = Promise.reject(error);
    }
    request.exchange.handling = this.#await(request, pending);
  }

  async #await(request: Request, pending: Promise<void>): Promise<void> {
    const { inFlight } = this.app;
    inFlight.count++;
    try {
      await pending;
      finish(request.exchange);
    } catch (error) {
      await this.#recover(request, HttpError.from(error));
    }
    if (--inFlight.count === 0) inFlight.onIdle?.();
  }

  #route(request: Request): MaybePromise<void> {
    const { response, connection } = request.exchange;
    if (this.#strictSni && connection.tls && connection.tls.serverName !== request.hostname) {
      response.headers.set('Connection', 'close');
      const names = `the TLS name "${connection.tls.serverName}" and the Host "${request.hostname}"`;
      throw new HttpError(421, `${names} differ`);
    }
    const mayWait = this.#parts.buffersBodies || CHALLENGE_PATH.test(request.rawPath);
    if (mayWait && !request.exchange.explained) return this.#prepareAndRoute(request);
    return this.#parts.routes.handle(request, response, endOfRoutes);
  }

  async #prepareAndRoute(request: Request): Promise<void> {
    const { response } = request.exchange;
    if (request.method === 'GET' && CHALLENGE_PATH.test(request.rawPath)) {
      const answer = await this.app.tls?.answerHttpChallenge(request.hostname, request.rawPath);
      if (answer !== undefined) {
        response.headers.set('Content-Type', 'text/plain');
        return response.end(answer);
      }
    }
    if (this.#parts.buffersBodies) await request.bytes(MOST_PLACEHOLDER_BODY);
    return this.#parts.routes.handle(request, response, endOfRoutes);
  }

  async #recover(request: Request, error: HttpError): Promise<void> {
    const { response, original } = request.exchange;
    const { errorRoutes } = this.#parts;
    if (response.started || response.ended || response.closed) {
      // Part of the answer is out. Cutting it is the only way left to say that it is not whole.
      const clientLeft = response.closed && !response.ended;
      this.#logs.failure(request, clientLeft ? 'debug' : 'error', error);
      if (!response.ended) response.abort();
      return;
    }
    try {
      request.method = original.method;
      request.uri = original.uri;
      resetForError(request, response, error);
      await errorRoutes?.handle(request, response, endOfRoutes);
      // As in Caddy, an error that the site has a page for is routine. A defect never is.
      const routine = error.status < 500 || (response.started && error.status !== 500);
      this.#logs.failure(request, routine ? 'debug' : 'error', error);
      response.end();
    } catch (second) {
      const first_error = { msg: error.message, status: error.status };
      const failure = HttpError.from(second);
      this.#logs.failure(request, 'error', failure, { first_error });
      if (response.started) return response.abort();
      resetForError(request, response, error);
      response.end();
    }
  }
}

function finish(exchange: Exchange): void {
  const { response } = exchange;
  if (response.ended) return;
  exchange.unanswered = !response.started;
  response.end();
}
