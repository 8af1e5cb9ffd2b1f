import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import {
  formatAddress,
  type Context,
  type MaybePromise,
  type NetworkAddress,
} from '../../../sdk/index.ts';

type Answer = (request: IncomingMessage, response: ServerResponse) => void;

/** The HTTP server of one address. It outlives reloads, since a reload comes through it. */
class SharedServer {
  /** That of the active config. */
  answer: Answer | undefined;
  readonly http: Server;

  constructor(http: Server) {
    this.http = http;
    http.on('request', (request, response) =>
      this.answer ? this.answer(request, response) : response.destroy(),
    );
    // A server that does not listen itself enforces its timeouts only after this event.
    http.emit('listening');
  }

  /** Requests under way are answered, and no later ones. */
  close(): void {
    this.answer = undefined;
    this.http.close();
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
    if (!socket) return;
    server.http.emit('connection', socket);
    socket.resume();
  });
  const answer = plan.answerFor(bound);
  return () => {
    server.answer = answer;
    const address = formatAddress(bound);
    ctx.log.info(`${plan.open ? 'remote ' : ''}admin endpoint started`, { address });
  };
}
