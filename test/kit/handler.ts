import { Readable } from 'node:stream';
import { Request } from '../../modules/http/request/request.ts';
import { inMemoryResponse } from '../../modules/http/response/in-memory.ts';
import { HttpServer } from '../../modules/http/server/server.ts';
import {
  HeaderMap,
  type Context,
  type HttpError,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  type MaybePromise,
  type ModuleConfig,
  type RouteConfig,
} from '../../sdk/index.ts';
import { host, type Hosted } from './module.ts';
import type { TestServerOptions } from './server.ts';

/** A request that needs no socket. */
export interface TestRequest {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string | string[]>>;
  readonly body?: string | Uint8Array;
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
}

/** A set of matchers that is ready for requests. */
export interface TestMatcher extends Hosted {
  /** Rejects if a matcher throws. */
  matches(target: string, request?: Omit<TestRequest, 'next'>): Promise<boolean>;
}

async function run(ctx: Context, handler: HttpHandler, target: string, given: TestRequest) {
  const { method = 'GET', remoteAddress = '127.0.0.1' } = given;
  let passed = false;
  const routes: HttpHandler = {
    handle: (request, response) =>
      handler.handle(request, response, (wrapped = response) => {
        passed = true;
        return given.next?.(request, wrapped);
      }),
  };
  const app = { globals: ctx.globals, tls: undefined, inFlight: { count: 0 } };
  const server = new HttpServer(
    ctx,
    app,
    'test',
    {},
    {
      routes,
      errorRoutes: undefined,
      namedRoutes: new Map(),
      acceptor: undefined,
      findClientIp: undefined,
      observe: undefined,
      buffersBodies: false,
    },
  );

  const headers = new HeaderMap();
  for (const [name, values] of Object.entries(given.headers ?? {})) {
    for (const value of [values].flat()) headers.append(name, value);
  }
  const sent = given.body === undefined ? undefined : Buffer.from(given.body);
  if (sent) headers.set('Content-Length', String(sent.length));
  const hostHeader = headers.get('host') ?? 'localhost';
  headers.delete('host');
  const head = {
    method,
    uri: target,
    host: hostHeader,
    protocol: 'HTTP/1.1',
    headers,
    upgrade: undefined,
  };
  const connection = {
    remoteAddress,
    remotePort: 50_000,
    localAddress: '127.0.0.1',
    localPort: 80,
  };
  const { response, result } = inMemoryResponse(method === 'HEAD', Infinity);
  const request = Request.create(server, connection, head, response);
  request.body = sent && Readable.from(sent, { objectMode: false });
  server.handle(request);
  const [reply] = await Promise.all([result, request.exchange.handling]);
  return {
    ...reply,
    text: Buffer.from(reply.body).toString(),
    passed,
    request,
    error: request.error,
  };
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
  const { instance, ...hosted } = await host({ subject: config }, options, async (ctx, filled) => {
    const handler = await ctx.load('http.handlers', {
      handler: 'subroute',
      routes: await route(ctx, filled),
    });
    return (target: string, request: TestRequest = {}) => run(ctx, handler, target, request);
  });
  return { ...hosted, send: instance };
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
  const { send, ...hosted } = await start(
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
