import { Server } from 'node:net';
import { HttpError } from '../http/error.ts';
import type { HttpHandler } from '../http/handler.ts';
import type { HttpRequest } from '../http/request.ts';
import type { HttpResponse } from '../http/response.ts';
import { viewOf } from './bridge.ts';
import { nodeHandler } from './node.ts';

/** A client's WebSocket. It is a `WebSocket` of the package `ws`; this much of it is kept for good. */
export interface ServerWebSocket {
  /** The subprotocol that was agreed on, or an empty string. */
  readonly protocol: string;
  /** How many bytes have been sent and not yet taken by the client. */
  readonly bufferedAmount: number;
  /** Text is sent as text, and bytes as binary, unless `options` say otherwise. */
  send(data: string | Uint8Array, options?: { binary?: boolean }): void;
  ping(): void;
  /** Stops reading messages until `resume`. */
  pause(): void;
  resume(): void;
  close(code?: number, reason?: string): void;
  /** Cuts the connection without a closing handshake. */
  terminate(): void;
  on(event: 'message', listener: (data: Buffer, isBinary: boolean) => void): this;
  on(event: 'close', listener: (code: number, reason: Buffer) => void): this;
  on(event: 'error', listener: (error: Error) => void): this;
  on(event: 'pong', listener: () => void): this;
}

/** What a WebSocket endpoint accepts. */
export interface WebSocketOptions {
  /**
   * The other sites whose pages may connect, such as `https://app.example.com`, or `*` for all.
   * Browsers send cookies along, so by default only pages of the endpoint's own host may.
   */
  readonly origins?: readonly string[];
  /** The subprotocols that it speaks, the preferred one first. */
  readonly protocols?: readonly string[];
  /** A longer message closes the connection with code 1009. The default is 1 MiB. */
  readonly messageBytes?: number;
  /** A client for which more than this waits to be sent is cut off. The default is 16 MiB. */
  readonly backlogBytes?: number;
}

/** What a message that waits costs beside its bytes. */
const MESSAGE_OVERHEAD = 512;

function isAllowed(request: HttpRequest, origins: readonly string[]): boolean {
  const origin = request.headers.get('origin');
  if (origin === undefined || origins.includes('*') || origins.includes(origin)) return true;
  const { scheme, host } = viewOf(request);
  const own = URL.parse(`${scheme}://${host}`)?.host;
  return own !== undefined && URL.parse(origin)?.host === own;
}

async function createAcceptor(options: WebSocketOptions) {
  const { protocols = [], messageBytes = 2 ** 20, backlogBytes = 16 * 2 ** 20 } = options;
  const { WebSocket, WebSocketServer } = await import('ws');
  class BoundedWebSocket extends WebSocket {
    #waiting = 0;

    override send(data: string | Uint8Array, ...rest: unknown[]): void {
      const done = rest.find((each) => typeof each === 'function');
      const backlog = this.bufferedAmount + this.#waiting++ * MESSAGE_OVERHEAD;
      if (backlog > backlogBytes) this.terminate();
      super.send(data, Object(rest.find((each) => typeof each === 'object')), (error) => {
        this.#waiting--;
        done?.(error);
      });
    }
  }
  return new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: messageBytes,
    WebSocket: BoundedWebSocket,
    handleProtocols: (offered) => protocols.find((each) => offered.has(each)) ?? false,
  });
}

/**
 * Makes a handler that accepts WebSockets, over HTTP/1.1 and HTTP/2, and passes other requests on.
 * A connection stays on the thread that accepted it, and stays open over a reload. If `onOpen`
 * throws, the connection is closed with code 1011 and the error is logged.
 *
 * @example
 * provision: () =>
 *   webSocketHandler((socket) => {
 *     socket.on('message', (data) => socket.send(`you said: ${data}`));
 *   })
 */
export function webSocketHandler(
  onOpen: (socket: ServerWebSocket, request: HttpRequest) => unknown,
  options: WebSocketOptions = {},
): HttpHandler {
  let loading: ReturnType<typeof createAcceptor> | undefined;

  async function open(socket: ServerWebSocket, request: HttpRequest): Promise<void> {
    try {
      // A client that breaks the protocol is closed, and is no reason for an uncaught error.
      await onOpen(
        socket.on('error', () => undefined),
        request,
      );
    } catch (error) {
      socket.close(1011);
      throw error;
    }
  }

  async function accept(request: HttpRequest, response: HttpResponse): Promise<void> {
    if (!isAllowed(request, options.origins ?? [])) {
      throw new HttpError(403, `pages of ${request.headers.get('origin')} may not connect`);
    }
    const acceptor = await (loading ??= createAcceptor(options));
    const server = new Server()
      .on('request', (_req, res) => res.writeHead(400).end())
      .on('upgrade', (req, socket, head) =>
        acceptor.handleUpgrade(req, socket, head, (client) => void open(client, request)),
      );
    await nodeHandler(server).handle(request, response);
  }

  return {
    explain: 'pass',
    handle: (request, response, next) =>
      request.upgrade?.toLowerCase() === 'websocket' ? accept(request, response) : next(),
  };
}
