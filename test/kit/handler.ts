import { duplexPair, Readable, type Duplex } from 'node:stream';
import {
  defineModule,
  definePlugin,
  HeaderMap,
  type Context,
  type HttpConnection,
  type HttpError,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  type HttpServer,
  type MaybePromise,
  type ModuleConfig,
  type RouteConfig,
} from '../../sdk/index.ts';
import { host, type Hosted } from './module.ts';
import type { TestServerOptions } from './server.ts';
import { openWebSocket, type TestWebSocketOptions } from './web-socket.ts';

/** A request that needs no socket. */
export interface TestRequest {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string | string[]>>;
  readonly body?: string | Uint8Array;
  /** The protocol to ask for, such as `websocket`. An `Upgrade` header does the same. */
  readonly upgrade?: string;
  /** `127.0.0.1` by default. */
  readonly remoteAddress?: string;
  /** Stands for the handlers that follow. By default they do nothing. */
  next?(request: HttpRequest, response: HttpResponse): MaybePromise<void>;
}

/** What a handler has made of a request. */
export interface HandlerReply {
  readonly status: number;
  readonly headers: HeaderMap;
  readonly body: Uint8Array;
  readonly text: string;
  /** The client's end of the connection, if the handler has upgraded it. */
  readonly stream: Duplex | undefined;
  /** Whether it called `next`. */
  readonly passed: boolean;
  /** The request as the handler left it. */
  readonly request: HttpRequest;
  /** What it threw, if it did. */
  readonly error: HttpError | undefined;
}

/** A handler that is ready for requests. */
export interface TestHandler extends Hosted {
  send(target: string, request?: TestRequest): Promise<HandlerReply>;
  /** Resolves to an open WebSocket whose other end is the handler. Rejects if that does not upgrade. */
  webSocket(target: string, options?: TestWebSocketOptions): Promise<WebSocket>;
}

/** A set of matchers that is ready for requests. */
export interface TestMatcher extends Hosted {
  /** Rejects if a matcher throws. */
  matches(target: string, request?: Omit<TestRequest, 'next'>): Promise<boolean>;
}

/** By the connection of each request that is being sent: what follows the handler. */
const sequels = new WeakMap<HttpConnection, NonNullable<TestRequest['next']>>();

/** The two ends of a connection. As with a socket, one learns that the other has been destroyed. */
function connectedPair(): [Duplex, Duplex] {
  const [near, far] = duplexPair();
  near.on('error', () => undefined).on('close', () => far.destroy());
  // What the handler has written can still be read.
  far
    .on('error', () => undefined)
    .on('close', () => {
      if (near.readableEnded) near.destroy();
      else near.once('end', () => near.destroy()).push(null);
    });
  return [near, far];
}

async function run(server: HttpServer, target: string, given: TestRequest): Promise<HandlerReply> {
  const { method = 'GET', remoteAddress = '127.0.0.1' } = given;
  const headers = new HeaderMap();
  for (const [name, values] of Object.entries(given.headers ?? {})) {
    for (const value of [values].flat()) headers.append(name, value);
  }
  const sent = given.body === undefined ? undefined : Buffer.from(given.body);
  if (sent) headers.set('Content-Length', String(sent.length));
  const protocol = given.upgrade ?? headers.get('upgrade');
  if (protocol !== undefined) {
    headers.set('Upgrade', protocol);
    if (!headers.has('connection')) headers.set('Connection', 'Upgrade');
  }
  const hostHeader = headers.get('host') ?? 'localhost';
  headers.delete('host');
  const head = {
    method,
    uri: target,
    host: hostHeader,
    protocol: 'HTTP/1.1',
    headers,
  };
  const connection = {
    remoteAddress,
    remotePort: 50_000,
    localAddress: '127.0.0.1',
    localPort: 80,
  };
  let passed = false;
  sequels.set(connection, (request, response) => {
    passed = true;
    return given.next?.(request, response);
  });
  const body = sent && Readable.from(sent, { objectMode: false });
  const [near, far] = connectedPair();
  const upgrade = protocol === undefined ? undefined : { protocol, stream: far };
  const outcome = await server.dispatch(head, { connection, body, upgrade, limit: Infinity });
  const { request, response, failure } = outcome;
  if (failure || !response) throw failure;
  const text = Buffer.from(response.body).toString();
  const stream = response.status === 101 ? near : undefined;
  return { ...response, text, stream, passed, request, error: request.error };
}

async function adaptRoutes(ctx: Context, directives: string): Promise<RouteConfig[]> {
  const { json } = await ctx.host.adapt('caddyfile', `:80 {\n${directives}\n}\n`, 'Caddyfile');
  return Object(json).apps.http.servers.srv0.routes ?? [];
}

async function start(
  route: (ctx: Context, config: ModuleConfig) => Promise<RouteConfig[]>,
  config: string | ModuleConfig,
  options: TestServerOptions,
): Promise<TestHandler> {
  let handler: HttpHandler | undefined;
  const underTest = defineModule({
    id: 'http.handlers.under_test',
    description: 'Runs what is being tested.',
    schema: {},
    provision: () => ({
      handle: (request, response) =>
        handler?.handle(request, response, (wrapped = response) =>
          sequels.get(request.connection)?.(request, wrapped),
        ),
    }),
  });
  const plugins = [...(options.plugins ?? []), definePlugin({ modules: [underTest] })];
  const load = async (ctx: Context, filled: ModuleConfig) => {
    const routes = await route(ctx, filled);
    handler = await ctx.load('http.handlers', { handler: 'subroute', routes });
    const server = (await ctx.app('http')).servers.get('test');
    if (!server) throw new Error('the app http has not loaded the server of the test');
    return server;
  };
  const http = { servers: { test: { routes: [{ handle: [{ handler: 'under_test' }] }] } } };
  const { instance, ...hosted } = await host({ subject: config }, { ...options, plugins }, load, {
    http,
  });
  const streams: Duplex[] = [];
  async function send(target: string, request: TestRequest = {}): Promise<HandlerReply> {
    const reply = await run(instance, target, request);
    if (reply.stream) streams.push(reply.stream);
    return reply;
  }
  function stop(): Promise<void> {
    for (const stream of streams) stream.destroy();
    return hosted.stop();
  }
  return {
    ...hosted,
    send,
    webSocket: (target, given = {}) => openWebSocket((request) => send(target, request), given),
    stop,
    [Symbol.asyncDispose]: stop,
  };
}

/**
 * Starts a handler without a socket, from its JSON (`{ handler: 'stamp', value: 'a' }`) or from
 * lines of a Caddyfile's site block (`stamp a`).
 */
export function startHandler(
  config: string | ModuleConfig,
  options: TestServerOptions = {},
): Promise<TestHandler> {
  return start(
    async (ctx, { subject }) =>
      typeof subject === 'string' ? adaptRoutes(ctx, subject) : [{ handle: [Object(subject)] }],
    config,
    options,
  );
}

/**
 * Starts a set of matchers without a socket, from its JSON (`{ path: ['/a'] }`) or from the lines of
 * a named matcher (`path /a`).
 */
export async function startMatcher(
  config: string | ModuleConfig,
  options: TestServerOptions = {},
): Promise<TestMatcher> {
  const {
    send,
    webSocket: _,
    ...hosted
  } = await start(
    async (ctx, { subject }) =>
      typeof subject === 'string'
        ? adaptRoutes(ctx, `@subject {\n${subject}\n}\nrespond @subject 200`)
        : [{ match: [Object(subject)], handle: [{ handler: 'static_response' }] }],
    config,
    options,
  );
  async function matches(target: string, request?: TestRequest): Promise<boolean> {
    const { passed, error } = await send(target, request);
    if (error) throw error;
    return !passed;
  }
  return { ...hosted, matches };
}
