import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  HttpError,
  type AdminRequest,
  type AdminResponse,
  type Context,
  type Logger,
  type MaybePromise,
  type NetworkAddress,
} from '../../../sdk/index.ts';
import { Buffers, errorResponse, pathOf, readRequest, writeResponse } from './messages.ts';
import { forward } from './forward.ts';
import { refuseUncheckedBrowserRequests } from './origins.ts';

/** Throws if the client may not do to this path what its request asks. */
export type Authorize = (path: string) => void;

/** Throws if the client is not welcome at all. */
type Guard = (request: IncomingMessage, response: ServerResponse) => Authorize;

export type Route = (request: AdminRequest, authorize: Authorize) => MaybePromise<AdminResponse>;

type Attempt = () => Promise<AdminResponse>;

const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']);

/** Finds the route for each request, and logs and counts what comes of it. */
export class Router {
  readonly #routes = new Map<string, Route>();
  readonly #log: Logger;
  readonly #requests;
  readonly #errors;
  #isReplaced = false;

  constructor(ctx: Context) {
    this.#log = ctx.log.named('api');
    ctx.events.on('replaced', () => void (this.#isReplaced = true));
    this.#requests = ctx.metrics.counter({
      name: 'caddy_admin_http_requests_total',
      help: 'Requests to the admin API.',
      labels: ['handler', 'path', 'code', 'method'],
    });
    this.#errors = ctx.metrics.counter({
      name: 'caddy_admin_http_request_errors_total',
      help: 'Requests to the admin API that ended in an error.',
      labels: ['handler', 'path', 'method'],
    });
  }

  mount(routes: Readonly<Record<string, Route>>, owner: string): void {
    for (const [path, route] of Object.entries(routes)) {
      if (this.#routes.has(path)) throw new Error(`${owner}: the admin route ${path} is taken`);
      this.#routes.set(path, route);
    }
  }

  /** After an upgrade, requests that still come here are passed on to `address`, if there is one. */
  behind(guard: Guard, address?: NetworkAddress) {
    return async (request: IncomingMessage, response: ServerResponse) => {
      const buffers = new Buffers();
      const closed = new Promise((resolve) => response.once('close', resolve));
      await this.#answer(request, response, guard, buffers, address).catch(() =>
        response.destroy(),
      );
      await closed;
      buffers.clear();
    };
  }

  /** The path itself, or else the longest mounted path that ends in `/` and holds it. */
  #mountOf(path: string): string | undefined {
    if (this.#routes.has(path)) return path;
    const holders = [...this.#routes.keys()].filter(
      (mount) => mount.endsWith('/') && `${path}/`.startsWith(mount),
    );
    return holders.sort((a, b) => b.length - a.length)[0];
  }

  /** A change of the config waits for an upgrade that is under way, and fails here if that succeeds. */
  async #hereOrThere(here: Attempt, there: Attempt): Promise<AdminResponse> {
    if (this.#isReplaced) return there();
    return here().catch((error: unknown) => (this.#isReplaced ? there() : Promise.reject(error)));
  }

  async #answer(
    request: IncomingMessage,
    response: ServerResponse,
    guard: Guard,
    buffers: Buffers,
    address: NetworkAddress | undefined,
  ): Promise<void> {
    const { method = '', url: uri, headers, socket } = request;
    const about = { method, host: headers.host, uri, remote_ip: socket.remoteAddress };
    this.#log[uri === '/metrics' ? 'debug' : 'info']('received request', about);
    const methodLabel = METHODS.has(method) ? method : 'OTHER';
    let mount: string | undefined;
    try {
      refuseUncheckedBrowserRequests(request);
      const authorize = guard(request, response);
      if (response.hasHeader('Access-Control-Allow-Methods')) return void response.end();
      const path = pathOf(request);
      authorize(path);
      mount = this.#mountOf(path);
      const route = mount && this.#routes.get(mount);
      if (!route) throw new HttpError(404, `there is no admin route ${path}`);
      const read = await readRequest(request, response, buffers);
      const here = async () => route(read, authorize);
      const answer = await this.#hereOrThere(here, () => forward(request, read, address));
      if (this.#isReplaced) response.setHeader('Connection', 'close');
      await writeResponse(response, answer, buffers);
    } catch (error) {
      const refusal = errorResponse(error);
      this.#log.error('request error', { ...refusal.json, status_code: refusal.status });
      if (mount) this.#errors.with('admin', mount, methodLabel).add(1);
      buffers.clear();
      await writeResponse(response, refusal, buffers);
    }
    if (mount) this.#requests.with('admin', mount, String(response.statusCode), methodLabel).add(1);
  }
}
