import http from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { HeaderMap } from '../../../sdk/index.ts';
import { RequestBody } from '../request/body.ts';
import type { Chunk } from '../response/base.ts';
import type { Transport } from '../response/root.ts';
import type { Limits } from '../server/limits.ts';
import type { Binding } from '../server/load.ts';
import { inBurst, releaseBurst } from './bursts.ts';
import type { Connection } from './connection.ts';
import { answer, receive } from './dispatch.ts';
import { awaitTurn, closeWhenQuiet } from './pipelining.ts';

function headText(status: number, headers: HeaderMap): string {
  const lines = headers
    .toWire()
    .map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  return `HTTP/1.1 ${status} ${http.STATUS_CODES[status] ?? ''}\r\n${lines.join('')}\r\n`;
}

function pairs(headers: HeaderMap): [string, string][] {
  const wire = headers.toWire();
  return Array.from({ length: headers.size }, (_, i) => [wire[2 * i] ?? '', wire[2 * i + 1] ?? '']);
}

const MOST_BYTES_HELD = 64 * 1024;

class Http1Transport implements Transport {
  readonly #reply: http.ServerResponse;
  /** For a request that may switch protocols: what to switch to, or nothing for CONNECT. */
  readonly #switchTo: { protocol: string | undefined } | undefined;
  #rest: 'none' | 'whole' | 'stream' = 'none';

  constructor(reply: http.ServerResponse, switchTo?: { protocol: string | undefined }) {
    this.#reply = reply;
    this.#switchTo = switchTo;
  }

  inform(status: number, headers: HeaderMap): void {
    const { req, socket } = this.#reply;
    // A pipelined response has no socket until its turn, and hints are of no use by then.
    if (req.httpVersionMinor > 0) socket?.write(headText(status, headers), 'latin1');
  }

  head(status: number, headers: HeaderMap, rest: 'none' | 'whole' | 'stream'): void {
    if (headers.has('trailer')) {
      const chunked = rest === 'stream' && this.#reply.useChunkedEncodingByDefault;
      if (!chunked || headers.has('content-length')) headers.delete('trailer');
    }
    this.#rest = rest;
    // Node reads the list and does not change it.
    this.#reply.writeHead(status, headers.toWire() as string[]);
  }

  flush(): void {
    // Unlike `flushHeaders`, an empty write can say that the head is not to be encoded again.
    if (this.#rest !== 'none') this.#reply.write('', 'latin1');
    else this.#reply.flushHeaders();
  }

  write(chunk: Uint8Array, done: () => void): boolean {
    return this.#reply.write(chunk, done);
  }

  end(chunk: Chunk | undefined, trailers: HeaderMap | undefined): void {
    if (trailers?.size) this.#reply.addTrailers(pairs(trailers));
    const reply = this.#reply;
    if (this.#rest === 'stream' || (chunk?.length ?? 0) > MOST_BYTES_HELD) {
      return void reply.end(chunk, 'latin1');
    }
    inBurst(() => reply.end(chunk, 'latin1'));
  }

  abort(): void {
    const { socket } = this.#reply.req;
    // What was written is still corked; the client should get it, and then the cut.
    while (socket.writableCorked > 0) socket.uncork();
    socket.destroy();
  }

  upgrade(headers: HeaderMap): Duplex {
    if (!this.#switchTo) throw new Error('the client has not asked to switch protocols');
    const { protocol } = this.#switchTo;
    const { socket } = this.#reply.req;
    headers.delete('content-length');
    if (protocol !== undefined) {
      headers.set('Connection', 'Upgrade');
      if (!headers.has('upgrade')) headers.set('Upgrade', protocol);
    }
    this.#reply.detachSocket(socket);
    socket.off('end', socket.destroy);
    socket.write(headText(protocol === undefined ? 200 : 101, headers), 'latin1');
    return socket;
  }
}

const isFraming = (name: string) => name === 'host' || name === 'transfer-encoding';

const hasBody = (headers: HeaderMap) =>
  headers.has('transfer-encoding') || Number(headers.get('content-length')) > 0;

/** The parser lets through codings other than plain chunks, and chunks on HTTP/1.0. */
const hasDoubtfulFraming = (message: http.IncomingMessage, headers: HeaderMap) =>
  headers.has('transfer-encoding') &&
  (message.httpVersionMinor === 0 ||
    headers.getAll('transfer-encoding').join().toLowerCase() !== 'chunked');

/** An offer of h2c is declined by answering as usual, and so is any offer that has a body. */
function maySwitch({ rawHeaders }: http.IncomingMessage): boolean {
  const headers = HeaderMap.fromWire(rawHeaders);
  return headers.get('upgrade')?.toLowerCase() !== 'h2c' && !hasBody(headers);
}

/** HTTP/1.0 and HTTP/1.1, on node:http. The server never listens; it is handed its connections. */
export class Http1Engine {
  readonly #server: http.Server;
  readonly #connections = new WeakMap<Duplex, Connection>();
  readonly #binding: () => Binding;

  constructor(binding: () => Binding) {
    this.#binding = binding;
    this.#server = http.createServer({
      // The connection's own check enforces the idle and body timeouts.
      keepAliveTimeout: 0,
      requestTimeout: 0,
      connectionsCheckingInterval: 250,
      requireHostHeader: false,
      optimizeEmptyRequests: true,
      shouldUpgradeCallback: maySwitch,
    });
    this.#server.maxHeadersCount = 0;
    Object.assign(this.#server, { httpAllowHalfOpen: true });
    this.#server
      .on('request', (message, reply) => this.#serveInTurn(message, reply))
      .on('checkContinue', (message, reply) => this.#serveInTurn(message, reply, 'continue'))
      .on('upgrade', (message, _, early) => this.#serveSwitch(message, early))
      .on('connect', (message, _, early) => this.#serveSwitch(message, early));
    // Node enforces the header timeout only once it believes that the server listens.
    this.#server.emit('listening');
  }

  configure(limits: Limits): void {
    this.#server.headersTimeout = Number.isFinite(limits.header) ? Math.ceil(limits.header) : 0;
    Object.assign(this.#server, { maxHeaderSize: limits.headerBytes });
  }

  accept(connection: Connection): void {
    const { socket } = connection;
    this.#connections.set(socket, connection);
    this.#server.emit('connection', socket);
    socket.on('end', () => {
      const [open] = connection.open;
      if (open && !open.request.exchange.response.upgraded) closeWhenQuiet(socket);
    });
    socket.resume();
  }

  close(): void {
    this.#server.close();
  }

  #serveInTurn(message: http.IncomingMessage, reply: http.ServerResponse, wish?: 'continue'): void {
    if (reply.socket) return this.#serve(message, reply, wish);
    // A pipelined request waits for the response before it, so nothing is held back for it.
    awaitTurn(reply, () => {
      this.#serve(message, reply, wish);
      releaseBurst();
    });
    releaseBurst();
  }

  /** Node has let go of the socket, so an ordinary answer needs a response of our own making. */
  #serveSwitch(message: http.IncomingMessage, early: Buffer): void {
    const socket: Socket = message.socket;
    const reply = new http.ServerResponse(message);
    if (early.length > 0) socket.unshift(early);
    socket.on('end', socket.destroy).on('drain', () => reply.emit('drain'));
    reply.shouldKeepAlive = false;
    // It throws if the response to an earlier, pipelined request still has the socket.
    if (this.#connections.get(socket)?.open.length) return void socket.destroy();
    reply.assignSocket(socket);
    reply.once('finish', () => socket.destroySoon());
    this.#serve(message, reply, 'switch');
  }

  #serve(message: http.IncomingMessage, reply: http.ServerResponse, wish?: 'continue' | 'switch') {
    const connection = this.#connections.get(message.socket);
    if (!connection) return;
    // Node reads `rawHeaders` again later, so the list that handlers change must be a copy.
    const headers = HeaderMap.fromWire(message.rawHeaders.slice());
    if (hasDoubtfulFraming(message, headers)) {
      // What follows could be a request to us and a body to a proxy in front, so none is served.
      this.#connections.delete(message.socket);
      return void reply.writeHead(400, { Connection: 'close', 'Content-Length': 0 }).end();
    }
    const hosts = headers.getAll('host');
    const { method = '', url: uri = '' } = message;
    const upgrade = wish === 'switch' && method !== 'CONNECT' ? headers.get('upgrade') : undefined;
    const body = hasBody(headers)
      ? new RequestBody(message, {
          begin: () => wish === 'continue' && !reply.headersSent && reply.writeContinue(),
          finish() {
            if (message.rawTrailers.length === 0) return message.complete;
            arrival.request.trailers.appendAll(HeaderMap.fromWire(message.rawTrailers));
            return message.complete;
          },
        })
      : undefined;
    headers.deleteWhere(isFraming);

    const protocol = message.httpVersionMinor === 0 ? 'HTTP/1.0' : 'HTTP/1.1';
    // Joined, two Host lines are no valid host, and so are refused.
    const host = hosts.length === 1 ? (hosts[0] ?? '') : hosts.join(' ');
    const head = { method, uri, host, protocol, headers, upgrade };
    const transport = new Http1Transport(
      reply,
      wish === 'switch' ? { protocol: upgrade } : undefined,
    );
    const arrival = receive(this.#binding(), connection, head, transport, body);
    reply.on('finish', () => connection.finish(arrival, true));
    answer(arrival);
  }
}
