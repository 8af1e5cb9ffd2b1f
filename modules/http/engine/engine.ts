import type { Socket } from 'node:net';
import {
  peekSocket,
  type IncomingConnection,
  type Logger,
  type TlsConnectionInfo,
} from '../../../sdk/index.ts';
import type { Binding } from '../server/load.ts';
import { Connection } from './connection.ts';
import { Http1Engine } from './http1.ts';

const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0');
/** While closing: how often connections are checked, and how long a new one may take to ask. */
const CLOSING_CHECK_MS = 25;
const CLOSING_PATIENCE_MS = 500;

const plainAddress = (address = '') => address.replace(/^::ffff:(?=.*\.)/, '');

function startsHttp2(seen: Buffer) {
  const length = Math.min(seen.length, HTTP2_PREFACE.length);
  if (seen.compare(HTTP2_PREFACE, 0, length, 0, length) !== 0) return { verdict: false };
  return length === HTTP2_PREFACE.length ? { verdict: true } : undefined;
}

/**
 * The connections of one address on one thread. It is pooled, so a reload only points it at another
 * binding, and no connection notices.
 */
export class Engine {
  /** Milliseconds that requests get to finish when the engine closes. */
  gracePeriod = Infinity;
  closing = false;
  readonly #closed = Promise.withResolvers<void>();
  #binding: Binding;
  readonly #log: Logger;
  readonly #http1 = new Http1Engine(() => this.#binding);
  readonly #connections = new Set<Connection>();
  /** Sockets that are still with the listener wrappers. */
  readonly #arriving = new Set<Socket>();
  #checker: NodeJS.Timeout | undefined;
  #interval = 0;

  constructor(binding: Binding, log: Logger) {
    this.#binding = binding;
    this.#log = log;
  }

  /** Resolves when it has been closed and the last connection has gone. */
  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  uses(binding: Binding): boolean {
    return this.#binding === binding;
  }

  /** Sends all later requests to this binding, those on open connections too. */
  use(binding: Binding): void {
    const { limits } = binding.server;
    const { read, write, idle } = limits;
    const shortest = Math.min(read.total, read.idle, write.total, write.idle, idle);
    this.#binding = binding;
    this.#http1.configure(limits);
    const interval = Math.min(Math.max(shortest / 8, 10), 1000);
    if (interval === this.#interval) return;
    this.#checkEvery(interval, (connection, now) => {
      const current = this.#binding.server.limits;
      connection.check(now, current, current.idle);
    });
  }

  accept(socket: Socket): void {
    const binding = this.#binding;
    const { keepalive } = binding.server.limits;
    const incoming = {
      socket,
      remoteAddress: plainAddress(socket.remoteAddress),
      remotePort: socket.remotePort ?? 0,
      localAddress: plainAddress(socket.localAddress),
      localPort: socket.localPort ?? 0,
    };
    // A TCP client that has already left has no address, and must not pass for a Unix peer.
    if (!incoming.remoteAddress && incoming.localPort) return void socket.destroy();
    if (keepalive && incoming.localPort) socket.setKeepAlive(keepalive);
    const { stages, protocols } = binding;
    if (stages.length === 0 && !protocols.has('h2c') && protocols.has('h1')) {
      return this.#http1.accept(this.#track(incoming, binding));
    }
    this.#arriving.add(socket);
    this.#negotiate(incoming, binding)
      .catch((error: unknown) => {
        socket.destroy();
        this.#log.debug('a connection was refused', { remote: incoming.remoteAddress, error });
      })
      .finally(() => this.#arriving.delete(socket));
  }

  /** Lets the requests in flight finish, within the grace period, and closes every connection. */
  close(): void {
    const since = performance.now();
    this.closing = true;
    const closeWhenDone = (connection: Connection, now: number) => {
      const { open, socket, requests } = connection;
      if (now - since > this.gracePeriod) return void socket.destroy();
      const { limits } = this.#binding.server;
      // A tunnel has no end to wait for.
      for (const { request } of open) {
        const { response } = request.exchange;
        if (response.upgraded && now - since > CLOSING_CHECK_MS * 2) response.abort();
        else if (!response.started) response.headers.set('Connection', 'close');
      }
      connection.check(now, limits, requests === 0 ? CLOSING_PATIENCE_MS : 0);
    };
    this.#checkEvery(CLOSING_CHECK_MS, closeWhenDone, () => {
      if (performance.now() - since > CLOSING_PATIENCE_MS)
        for (const each of this.#arriving) each.destroy();
      if (this.#connections.size > 0 || this.#arriving.size > 0) return;
      clearInterval(this.#checker);
      this.#http1.close();
      this.#closed.resolve();
    });
    this.#checker?.ref();
  }

  #checkEvery(
    interval: number,
    check: (each: Connection, now: number) => void,
    after?: () => void,
  ) {
    clearInterval(this.#checker);
    this.#interval = interval;
    this.#checker = setInterval(() => {
      const now = performance.now();
      for (const connection of this.#connections) check(connection, now);
      after?.();
    }, interval).unref();
  }

  async #negotiate(first: IncomingConnection, binding: Binding): Promise<void> {
    let incoming: IncomingConnection & { tls?: TlsConnectionInfo } = first;
    for (const stage of binding.stages) {
      const next = await stage.accept(incoming);
      if (!next) return;
      incoming = { tls: incoming.tls, ...next };
    }
    const { socket, tls } = incoming;
    const { protocols, server } = binding;
    const mayBeH2c = !tls && protocols.has('h2c');
    const isHttp2 = mayBeH2c
      ? await peekSocket(socket, server.limits.header, startsHttp2)
      : tls?.alpn === 'h2';
    const serveHttp2 = isHttp2 && (await loadHttp2()).serveHttp2;
    const refused = isHttp2 === undefined || (!isHttp2 && !protocols.has('h1'));
    if (refused || socket.destroyed) return void socket.destroy();
    const connection = this.#track(incoming, binding);
    if (serveHttp2) serveHttp2(connection, () => this.#binding);
    else this.#http1.accept(connection);
  }

  #track(incoming: IncomingConnection, binding: Binding): Connection {
    const connection = new Connection(incoming, binding);
    this.#connections.add(connection);
    incoming.socket
      .on('error', () => undefined)
      .once('close', () => {
        this.#connections.delete(connection);
        for (const open of connection.open.slice()) {
          connection.finish(open, open.request.exchange.response.upgraded);
        }
      });
    return connection;
  }
}

let http2: Promise<typeof import('./http2.ts')> | undefined;
const loadHttp2 = () => (http2 ??= import('./http2.ts'));
