import type { Socket } from 'node:net';
import {
  peekSocket,
  plainAddress,
  type Greeter,
  type HttpConnection,
  type HttpEngine,
  type HttpService,
  type IncomingConnection,
  type Logger,
} from '../../../sdk/index.ts';
import { Connection, type ConnectionOwner } from './connection.ts';
import type { Binding } from './load.ts';

/** While closing: how often connections are checked, and how long a new one may take to ask. */
const CLOSING_CHECK_MS = 25;
const CLOSING_PATIENCE_MS = 500;

/** After an upgrade, how long a connection may be quiet before it is closed. */
const RETIRED_IDLE_MS = 5000;
const RETIRED_CHECK_MS = 100;

const isDefault = (engine: HttpEngine) => engine.preface === undefined;

/** One listener for the `close` of all sockets in a set. */
const remover = (sockets: Set<Socket>) =>
  function (this: Socket) {
    sockets.delete(this);
  };

/** Which engine these first bytes are for; undefined while more of them could change that. */
function byPreface(engines: readonly HttpEngine[], seen: Buffer) {
  for (const engine of engines) {
    const { preface } = engine;
    if (!preface?.startsWith(seen.toString('latin1', 0, preface.length))) continue;
    return seen.length < preface.length ? undefined : { verdict: engine };
  }
  return { verdict: engines.find(isDefault) };
}

/**
 * The connections of one address on one thread: takes each through the listener wrappers to its
 * engine, and times it. It is pooled, so a reload only points it at another binding.
 */
export class Listener implements ConnectionOwner {
  binding: Binding;
  /** Milliseconds that requests get to finish when it closes. */
  gracePeriod = Infinity;
  closing = false;
  retired = false;
  readonly #closed = Promise.withResolvers<void>();
  readonly #log: Logger;
  readonly #connections = new Set<Connection>();
  /** Sockets that are still with the listener wrappers. */
  readonly #arriving = new Set<Socket>();
  /** TCP keepalive takes four system calls, so a socket gets it at the first check that it lives to see. */
  readonly #young = new Set<Socket>();
  readonly #onYoungClose = remover(this.#young);
  #service: HttpService;
  #checker: NodeJS.Timeout | undefined;
  #interval = 0;

  constructor(binding: Binding, log: Logger) {
    this.binding = binding;
    this.#service = this.#serviceFor(binding.serial);
    this.#log = log;
  }

  /** Resolves when it has been closed and the last connection has gone. */
  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  /** Sends all later requests to this binding, those on open connections too. */
  use(binding: Binding): void {
    const { read, write, idle } = binding.server.limits;
    const shortest = Math.min(read.total, read.idle, write.total, write.idle, idle);
    this.binding = binding;
    this.#service = this.#serviceFor(binding.serial);
    const interval = Math.min(Math.max(shortest / 8, 10), 1000);
    if (interval !== this.#interval) this.#checkEvery(interval, this.#enforceTimeouts);
  }

  accept(socket: Socket): void {
    const { stages, engines, server } = this.binding;
    const incoming = {
      socket,
      remoteAddress: plainAddress(socket.remoteAddress),
      remotePort: socket.remotePort ?? 0,
      localAddress: plainAddress(socket.localAddress),
      localPort: socket.localPort ?? 0,
    };
    // A TCP client that has already left has no address, and must not pass for a Unix peer.
    if (!incoming.remoteAddress && incoming.localPort) return void socket.destroy();
    if (server.limits.keepalive && incoming.localPort)
      this.#young.add(socket.on('close', this.#onYoungClose));
    if (stages.length === 0 && engines[0] && engines.every(isDefault)) {
      return engines[0].serve(incoming, this.#service);
    }
    this.#arriving.add(socket);
    this.#negotiate(incoming, this.binding, this.#service)
      .catch((error: unknown) => {
        socket.destroy();
        this.#log.debug('a connection was refused', { remote: incoming.remoteAddress, error });
      })
      .finally(() => this.#arriving.delete(socket));
  }

  /** For an engine that shakes hands itself. */
  readonly greet: Greeter = async (handshake) => {
    const [{ acceptor }, service] = [this.binding, this.#service];
    if (!acceptor) throw new Error('this address no longer takes handshakes');
    return { offer: await acceptor.offer(handshake), service };
  };

  forget(connection: Connection): void {
    this.#connections.delete(connection);
  }

  /**
   * Another process takes the new clients. Closing a quiet connection could cross a request on its way,
   * so each is told by its next response that this was the last. Tunnels get the grace period.
   */
  retire(): void {
    const since = performance.now();
    this.closing = this.retired = true;
    this.#checkEvery(Math.min(this.#interval, RETIRED_CHECK_MS), (connection, now) => {
      if (now - since > this.gracePeriod) return connection.abort();
      const { limits } = this.binding.server;
      const mayClose = now - since > RETIRED_IDLE_MS;
      connection.check(now, limits, Math.min(limits.idle, mayClose ? RETIRED_IDLE_MS : Infinity));
    });
    for (const connection of this.#connections) connection.windDown(false);
  }

  /** Lets the requests in flight finish, within the grace period, and closes every connection. */
  close(): void {
    const since = performance.now();
    this.closing = true;
    const closeWhenDone = (connection: Connection, now: number) => {
      if (now - since > this.gracePeriod) return connection.abort();
      // A tunnel has no end to wait for.
      connection.windDown(now - since > CLOSING_CHECK_MS * 2);
      const { limits } = this.binding.server;
      connection.check(now, limits, connection.isUnused ? CLOSING_PATIENCE_MS : 0);
    };
    this.#checkEvery(CLOSING_CHECK_MS, closeWhenDone, () => {
      if (performance.now() - since > CLOSING_PATIENCE_MS)
        for (const each of this.#arriving) each.destroy();
      if (this.#connections.size > 0 || this.#arriving.size > 0) return;
      clearInterval(this.#checker);
      this.#closed.resolve();
    });
    this.#checker?.ref();
  }

  /** What engines get with the connections that one binding accepts. It does not keep that alive. */
  #serviceFor(serial: number): HttpService {
    const limits = () => this.binding.server.limits;
    return {
      get headerBytes() {
        return limits().headerBytes;
      },
      get headerTimeout() {
        return limits().header;
      },
      connect: (client, control) => {
        const connection = new Connection(this, client, control, serial);
        this.#connections.add(connection);
        return connection;
      },
    };
  }

  readonly #enforceTimeouts = (connection: Connection, now: number): void => {
    const { limits } = this.binding.server;
    connection.check(now, limits, limits.idle);
  };

  #checkEvery(
    interval: number,
    check: (each: Connection, now: number) => void,
    after?: () => void,
  ) {
    clearInterval(this.#checker);
    this.#interval = interval;
    this.#checker = setInterval(() => {
      const now = performance.now();
      const { keepalive } = this.binding.server.limits;
      if (keepalive) for (const socket of this.#young) socket.setKeepAlive(keepalive);
      this.#young.clear();
      for (const connection of this.#connections) check(connection, now);
      after?.();
    }, interval).unref();
  }

  async #negotiate(first: IncomingConnection, binding: Binding, service: HttpService) {
    const { stages, engines, server } = binding;
    let incoming: IncomingConnection & HttpConnection = first;
    for (const stage of stages) {
      const next = await stage.accept(incoming);
      if (!next) return;
      incoming = { tls: incoming.tls, ...next };
    }
    const { socket, tls } = incoming;
    if (socket !== first.socket) socket.on('error', () => undefined);
    const engine =
      tls || engines.every(isDefault)
        ? (engines.find(({ alpn }) => alpn === tls?.alpn) ?? engines.find(isDefault))
        : await peekSocket(socket, server.limits.header, (seen) => byPreface(engines, seen));
    if (engine && !socket.destroyed) engine.serve(incoming, service);
    else socket.destroy();
  }
}
