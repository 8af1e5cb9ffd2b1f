// The QUIC thread. It reads all UDP ports, runs the transport and the handshakes, and gives each
// connection to one of the threads that serve. It runs no plugin's code and holds no config.
import { isIPv4 } from 'node:net';
import type { MessagePort } from 'node:worker_threads';
import {
  messageOf,
  plainAddress,
  readLimits,
  type Handshake,
  type TlsTerms,
} from '../../../../../sdk/index.ts';
import { Code } from '../frames.ts';
import { Account } from '../quic/buffers.ts';
import type { Connection } from '../quic/connection.ts';
import { Endpoint } from '../quic/endpoint.ts';
import type { ServerHandshake } from '../quic/handshake.ts';
import type { Route } from '../quic/paths.ts';
import { isUnidirectional } from '../transport.ts';
import { useGate } from './gate.ts';
import {
  Link,
  type Caller,
  type ClientCommands,
  type ClientEvents,
  type LinkCommands,
  type LinkEvents,
} from './link.ts';
import { HEARTBEAT_MS, type Order, type Report, type Setup } from './orders.ts';
import { portableSocket, type BoundSocket, type UdpSocket } from './udp.ts';

/** A client goes to another thread if its own has not looked at it for so long. */
const PATIENCE_MS = 50;
/** For so long after a worker has died, clients wait for the next one rather than go to the main thread. */
const REPLACEMENT_MS = 15_000;
const CLOSING_CHECK_MS = 10;

/** A thread that serves. */
class Server implements LinkCommands {
  readonly link: Link<LinkEvents & ClientEvents>;
  readonly isMain: boolean;
  readonly ports = new Set<string>();
  readonly clients = new Map<number, Client>();
  /** A batch that it has left unread for too long. */
  overdue: number | undefined = undefined;

  constructor(caller: Caller) {
    this.isMain = caller.isMain;
    this.link = new Link(caller, 0, (client) => (client === 0 ? this : this.clients.get(client)));
    servers.add(this);
    caller.port.on('close', () => {
      servers.delete(this);
      if (this.ports.size > 0) workerLostAt = performance.now();
      for (const client of this.clients.values()) client.orphan();
    });
  }

  get isStuck(): boolean {
    if (this.overdue !== undefined && this.link.hasRead(this.overdue)) this.overdue = undefined;
    return this.overdue !== undefined;
  }

  serve(port: string, isServing: boolean): void {
    if (isServing) this.ports.add(port);
    else this.ports.delete(port);
  }
}

const servers = new Set<Server>();
let workerLostAt = -Infinity;
let lastClient = 0;

/** The main thread serves only where no worker does, and those that are stuck get nobody. */
function serverFor(port: string): Server | undefined {
  const willing = [...servers].filter(({ ports }) => ports.has(port));
  const expectsWorker =
    willing.some(({ isMain }) => !isMain) || performance.now() - workerLostAt < REPLACEMENT_MS;
  const able = willing.filter(({ isMain, isStuck }) => isMain !== expectsWorker && !isStuck);
  return able.sort((a, b) => a.clients.size - b.clients.size)[0];
}

/** One connection, from its ClientHello on. It passes calls and events between its two ends. */
class Client implements ClientCommands {
  /** New for each thread that it is offered to, so that a late answer to an earlier offer finds nobody. */
  #id = 0;
  readonly #port: string;
  readonly #hello: Handshake;
  readonly #handshake: ServerHandshake;
  readonly #quic: Connection;
  #server: Server | undefined = undefined;
  #timer: NodeJS.Timeout | undefined = undefined;
  #isAccepted = false;

  constructor(port: string, handshake: ServerHandshake, hello: Handshake) {
    this.#port = port;
    this.#hello = hello;
    this.#handshake = handshake;
    this.#quic = handshake.connection;
    this.#quic.events = {
      opened: (stream) => this.#server?.link.call(this.#id, 'opened', stream),
      data: (stream, bytes, isLast) =>
        this.#server?.link.gather(this.#id, 'data', stream, bytes, isLast),
      sent: (stream, length, isLast) => {
        if (!isUnidirectional(stream))
          this.#server?.link.gather(this.#id, 'sent', stream, length, isLast);
      },
      reset: (stream, code) => this.#server?.link.call(this.#id, 'reset', stream, code),
      stopped: (stream, code) => this.#server?.link.call(this.#id, 'stopped', stream, code),
      closed: (fault) => this.#leave(fault),
    };
    this.#assign();
  }

  accept(terms: TlsTerms, logsSecrets: boolean): void {
    const link = this.#server?.link;
    clearTimeout(this.#timer);
    this.#isAccepted = true;
    this.#handshake.accept(terms, {
      secured: (agreement) => link?.call(this.#id, 'secured', agreement),
      logSecret: logsSecrets ? (line) => link?.call(this.#id, 'logSecret', line) : undefined,
    });
  }

  refuse(): void {
    this.#handshake.refuse();
  }

  write(stream: number, bytes: Uint8Array, isLast: boolean): void {
    this.#quic.write(stream, bytes, isLast);
  }

  consume(stream: number, length: number): void {
    this.#quic.consume(stream, length);
  }

  reset(stream: number, code: number): void {
    this.#quic.reset(stream, code);
  }

  release(stream: number, code: number): void {
    this.#quic.release(stream, code);
  }

  close(code: number, reason: string): void {
    this.#quic.close(code, reason);
  }

  finish(code: number): void {
    this.#quic.finish(code);
  }

  /** Its thread has ended. */
  orphan(): void {
    if (this.#isAccepted) this.refuse();
    else this.#assign();
  }

  #assign(): void {
    this.#leave(undefined);
    this.#id = ++lastClient;
    const server = (this.#server = serverFor(this.#port));
    const batch = server?.link.nextBatch ?? 0;
    server?.clients.set(this.#id, this);
    server?.link.call(0, 'hello', this.#id, this.#port, this.#hello);
    this.#timer = setTimeout(() => this.#check(batch), PATIENCE_MS);
  }

  #check(batch: number): void {
    const server = this.#server;
    if (server?.link.hasRead(batch)) return;
    if (server) server.overdue ??= batch;
    if (serverFor(this.#port)) this.#assign();
    else this.#timer?.refresh();
  }

  #leave(fault: string | undefined): void {
    clearTimeout(this.#timer);
    this.#server?.clients.delete(this.#id);
    this.#server?.link.call(this.#id, 'closed', fault);
    this.#server = undefined;
  }
}

interface Port {
  readonly endpoint: Endpoint;
  readonly socket: UdpSocket;
  readonly bound: BoundSocket;
  closing?: NodeJS.Timeout;
}

export async function run(
  { gate, beats, resetKey }: Setup,
  supervisor: MessagePort,
): Promise<void> {
  const openSocket =
    process.platform === 'linux' ? (await import('./linux-udp.ts')).linuxSocket : portableSocket;
  const report = (message: Report) => supervisor.postMessage(message);
  const account = new Account(Math.min(readLimits().bytes, 2 ** 32) / 8);
  const byId = new Map<string, Connection>();
  const ports = new Map<string, Port>();
  let reportedAt = -Infinity;

  /** A client that has found a defect must not be able to fill the log with it. */
  function reportFault(error: unknown): void {
    if (performance.now() - reportedAt < 1000) return;
    reportedAt = performance.now();
    report({ fault: messageOf(error), stack: Object(error).stack });
  }

  /** A socket that is winding down still gets the new clients of a wider one that has taken its place. */
  function successorOf(port: number, { localAddress }: Route): Endpoint | undefined {
    const wider = isIPv4(localAddress) ? ['0.0.0.0', '::'] : ['::'];
    const accepting = [...ports.values()].filter(
      ({ endpoint, bound }) => endpoint.isAccepting && bound.localPort === port,
    );
    const [successor] = [localAddress, ...wider].flatMap((host) =>
      accepting.filter(({ bound }) => bound.localAddress === host),
    );
    return successor?.endpoint;
  }

  function open(key: string, bound: BoundSocket): Port {
    const { localPort } = bound;
    const socket = openSocket(bound, (bytes, start, end, route) => {
      const successor = endpoint.isAccepting ? undefined : successorOf(localPort, route);
      (successor ?? endpoint).receive(bytes, start, end, route);
    });
    const endpoint: Endpoint = new Endpoint({
      socket,
      account,
      byId,
      resetKey,
      report: reportFault,
      hello(handshake, hello, { remoteAddress, remotePort, localAddress }) {
        const ends = {
          remoteAddress: plainAddress(remoteAddress),
          remotePort,
          localAddress: plainAddress(localAddress),
          localPort,
        };
        // The ticket is a view of a larger buffer, all of which would be copied. Its name is enough.
        const ticket = hello.ticket && Uint8Array.from(hello.ticket.subarray(0, 16));
        void new Client(key, handshake, { ...hello, ...ends, ticket });
      },
    });
    return { endpoint, socket, bound };
  }

  /** The threads that serve wind their connections down, and the socket stays until they have. */
  function close(key: string, port: Port, handsOver: boolean): void {
    const { endpoint, socket } = port;
    const live = endpoint.connections.filter(({ state }) => state !== 'closed');
    const routes = live.map(({ paths }) => paths.current.route);
    const lost = new Set(handsOver ? socket.handOver(routes) : []);
    for (const each of live) {
      const isCut = handsOver ? lost.has(each.paths.current.route) : each.state === 'handshaking';
      if (isCut) each.close(Code.none, '');
    }
    endpoint.isAccepting = false;
    port.closing = setInterval(() => {
      const { connections } = endpoint;
      if (connections.some(({ state }) => state !== 'closed')) return;
      for (const each of connections) each.forget();
      clearInterval(port.closing);
      ports.delete(key);
      socket.close();
      report({ closed: key });
    }, CLOSING_CHECK_MS);
  }

  supervisor.on('message', (order: Order) => {
    const port = ports.get(order.key);
    if (port) clearInterval(port.closing);
    const { key } = order;
    if ('handsOver' in order)
      return port ? close(key, port, order.handsOver) : report({ closed: key });
    if (!port) return void ports.set(key, open(key, order.socket));
    port.endpoint.isAccepting = true;
    // Node warns of a thread that closes a bare descriptor which it has not opened.
    openSocket(order.socket, () => undefined).close();
  });
  useGate(gate);
  process.on('workerMessage', (caller: Caller) => void new Server(caller));
  process.on('uncaughtException', reportFault);
  setInterval(() => Atomics.add(beats, 0, 1), HEARTBEAT_MS);
  report({ ready: true });
}
