import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import {
  formatAddress,
  type Context,
  type MaybePromise,
  type NetworkAddress,
} from '../../../sdk/index.ts';

const MOST_CONNECTIONS = 2048;
const MOST_REQUESTS = 2048;
const MOST_PIPELINED = 32;
/** After an upgrade, how long a quiet connection is kept for a request that may be on its way. */
const RETIRED_IDLE_MS = 5000;

/** Resolves when the request holds nothing any more, which may be after its client has left. */
type Answer = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

/** The HTTP server of one address. It outlives reloads, since a reload comes through it. */
class SharedServer {
  /** That of the active config. */
  answer: Answer | undefined;
  readonly #http: Server;
  /** By open connection, how many of its requests wait for an earlier one's answer. */
  readonly #waiting = new Map<Socket, number>();
  #requests = 0;

  constructor(http: Server) {
    this.#http = http;
    http.on('request', (request, response) => this.#onRequest(request, response));
    // A server that does not listen itself enforces its timeouts only after this event.
    http.emit('listening');
  }

  accept(socket: Socket): void {
    if (socket.destroyed || this.#waiting.size === MOST_CONNECTIONS) return void socket.destroy();
    this.#waiting.set(
      socket.once('close', () => this.#waiting.delete(socket)),
      0,
    );
    this.#http.emit('connection', socket);
    socket.resume();
  }

  /** Another process takes the new clients. */
  retire(): void {
    setInterval(() => this.#http.closeIdleConnections(), RETIRED_IDLE_MS).unref();
  }

  /** Requests under way are answered, and no later ones. */
  close(): void {
    this.answer = undefined;
    this.#http.close();
  }

  /** Node would have all pipelined requests answered at once, and keep the answers. */
  #onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (response.socket) return void this.#serve(request, response);
    const { socket } = request;
    const waiting = this.#waiting.get(socket) ?? MOST_PIPELINED;
    if (waiting === MOST_PIPELINED) return void socket.destroy();
    this.#waiting.set(socket, waiting + 1);
    response.once('socket', () => {
      const left = this.#waiting.get(socket);
      if (!left) return;
      this.#waiting.set(socket, left - 1);
      void this.#serve(request, response);
    });
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (!this.answer || this.#requests === MOST_REQUESTS) return void response.destroy();
    this.#requests++;
    await this.answer(request, response).finally(() => this.#requests--);
  }
}

/** What one config does on an admin address. */
export interface EndpointPlan {
  readonly address: NetworkAddress;
  /** Gives the stream that carries HTTP, or nothing if the connection was refused. */
  open?(socket: Socket): MaybePromise<Socket | undefined>;
  answerFor(bound: NetworkAddress): Answer;
}

/** Listens as planned. Requests go to the previous config until the returned function is called. */
export async function startEndpoint(plan: EndpointPlan, ctx: Context): Promise<() => void> {
  const { createServer } = await import('node:http');
  const limits = { headersTimeout: 10_000, requestTimeout: 60_000, keepAliveTimeout: 60_000 };
  const server = ctx.pool(
    `admin ${plan.open ? 'remote' : 'local'} ${formatAddress(plan.address)}`,
    () => new SharedServer(createServer({ ...limits, maxHeaderSize: 64 * 1024 })),
    (each) => each.close(),
  );
  const bound = await ctx.listen(plan.address, async (accepted) => {
    const socket = plan.open ? await plan.open(accepted) : accepted;
    if (socket) server.accept(socket);
  });
  const answer = plan.answerFor(bound);
  ctx.events.on('replaced', () => server.retire());
  return () => {
    server.answer = answer;
    const address = formatAddress(bound);
    ctx.log.info(`${plan.open ? 'remote ' : ''}admin endpoint started`, { address });
  };
}
