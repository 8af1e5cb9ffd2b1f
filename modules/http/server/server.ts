import {
  HttpError,
  type Context,
  type DispatchOptions,
  type DispatchOutcome,
  type HttpHandler,
  type HttpRequestHead,
  type HttpServer,
  type MaybePromise,
  type PlaceholderScope,
  type TlsApp,
} from '../../../sdk/index.ts';
import type { Exchange, Origin } from '../request/exchange.ts';
import { Request } from '../request/request.ts';
import { inMemoryResponse } from '../response/in-memory.ts';
import { resetForError } from '../routing/error-routes.ts';
import { aliasFilter } from './header-aliases.ts';
import { limitsOf, type Limits } from './limits.ts';
import { RequestLogs } from './request-logs.ts';
import type { MetricsConfig } from './request-metrics.ts';
import type { ServerConfig } from './schema.ts';

const CHALLENGE_PATH = /^\/\.well-known\/(acme-challenge|pki-validation)\//;

/** What the servers of one config share. */
export interface AppState {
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
  readonly listeners: HttpServer['listeners'];
  readonly asksForClientCertificates: boolean;
  readonly findClientIp: ((exchange: Exchange) => void) | undefined;
  /** Sees each request before the routes do. */
  readonly observe: ((request: Request) => void) | undefined;
}

const endOfRoutes = () => undefined;

/** One server of one config: takes a request through its checks, routes and error routes. */
export class Server implements HttpServer, Origin {
  readonly name: string;
  readonly listeners: HttpServer['listeners'];
  readonly globals: PlaceholderScope;
  readonly limits: Limits;
  readonly namedRoutes: ServerParts['namedRoutes'];
  readonly #app: AppState;
  readonly #parts: ServerParts;
  readonly #logs: RequestLogs;
  readonly #dropAliases: ReturnType<typeof aliasFilter>;
  readonly #strictSni: boolean;

  constructor(ctx: Context, app: AppState, name: string, config: ServerConfig, parts: ServerParts) {
    this.name = name;
    this.listeners = parts.listeners;
    this.globals = ctx.globals;
    this.#app = app;
    this.limits = limitsOf(config);
    this.namedRoutes = parts.namedRoutes;
    this.#parts = parts;
    this.#logs = new RequestLogs(ctx.log, config.logs);
    this.#dropAliases = aliasFilter(ctx, config, name);
    // Otherwise a client could shake hands with an open site and then ask for a guarded one.
    this.#strictSni = config.strict_sni_host ?? parts.asksForClientCertificates;
  }

  get shutdownAt(): number | undefined {
    return this.#app.shutdownAt;
  }

  /** Answers a request. Never throws. */
  handle(request: Request): void {
    const { exchange } = request;
    exchange.response.headers.append('Server', 'tsddy');
    this.#parts.findClientIp?.(exchange);
    if (!exchange.explained) {
      this.#logs.watch(request);
      this.#parts.observe?.(request);
    }
    this.#dropAliases(request.headers);
    this.route(request);
  }

  async dispatch(head: HttpRequestHead, options: DispatchOptions): Promise<DispatchOutcome> {
    const { limit, upgrade, connection } = options;
    const { response, result } = inMemoryResponse(head.method === 'HEAD', limit, upgrade?.stream);
    const asked = upgrade ? { ...head, upgrade: upgrade.protocol } : head;
    const request = Request.create(this, connection, asked, response);
    const { exchange } = request;
    request.body = options.body;
    exchange.tracer = options.tracer;
    exchange.explained = options.tracer !== undefined;
    this.handle(request);
    const sent = await result;
    // A handler may stay for as long as its tunnel does.
    if (!response.upgraded) await exchange.handling;
    return { ...sent, request, answered: !exchange.unanswered };
  }

  route(request: Request): void {
    let pending: MaybePromise<void>;
    try {
      pending = this.#start(request);
      if (!(pending instanceof Promise)) return finish(request.exchange);
    } catch (error) {
      pending = Promise.reject(error);
    }
    request.exchange.handling = this.#await(request, pending);
  }

  async #await(request: Request, pending: Promise<void>): Promise<void> {
    const { inFlight } = this.#app;
    inFlight.count++;
    try {
      await pending;
      finish(request.exchange);
    } catch (error) {
      await this.#recover(request, HttpError.from(error));
    }
    if (--inFlight.count === 0) inFlight.onIdle?.();
  }

  #start(request: Request): MaybePromise<void> {
    const { response, connection } = request.exchange;
    if (this.#strictSni && connection.tls && connection.tls.serverName !== request.hostname) {
      response.headers.set('Connection', 'close');
      const names = `the TLS name "${connection.tls.serverName}" and the Host "${request.hostname}"`;
      throw new HttpError(421, `${names} differ`);
    }
    const isChallenge = request.method === 'GET' && CHALLENGE_PATH.test(request.rawPath);
    if (isChallenge && !request.exchange.explained) return this.#answerChallenge(request);
    return this.#parts.routes.handle(request, response, endOfRoutes);
  }

  async #answerChallenge(request: Request): Promise<void> {
    const { response } = request.exchange;
    const answer = await this.#app.tls?.answerHttpChallenge(request.hostname, request.rawPath);
    if (answer === undefined) return this.#parts.routes.handle(request, response, endOfRoutes);
    response.headers.set('Content-Type', 'text/plain');
    response.end(answer);
  }

  async #recover(request: Request, error: HttpError): Promise<void> {
    const { response, initial } = request.exchange;
    const { errorRoutes } = this.#parts;
    if (response.started || response.ended || response.closed) {
      // Part of the answer is out. Cutting it is the only way left to say that it is not whole.
      const clientLeft = response.closed && !response.ended;
      this.#logs.failure(request, clientLeft ? 'debug' : 'error', error);
      if (!response.ended) response.abort();
      return;
    }
    try {
      request.method = initial.method;
      request.uri = initial.uri;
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
