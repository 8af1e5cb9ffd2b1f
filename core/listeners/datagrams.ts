// UDP sockets. The main thread binds and keeps them, like those of TCP. One reader gets all the
// datagrams of a socket, because those of one client belong together.
import type { RemoteInfo, Socket } from 'node:dgram';
import { closeSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import {
  formatAddress,
  type DatagramListener,
  type Logger,
  type NetworkAddress,
  type PassedSocket,
} from '../../sdk/index.ts';
import { nativeFunction } from '../native.ts';
import { listenError } from './bind.ts';
import { systemCalls } from './descriptors.ts';
import { interfaceOf } from './port.ts';

const [SOL_SOCKET, SO_REUSEADDR] = [1, 2];

/** What Node has but does not export. The runtime is pinned, and the tests depend on it. */
interface Handle {
  readonly fd: number;
  recvStart(): void;
  recvStop(): void;
}

function handleOf(socket: Socket): Handle {
  const key = Object.getOwnPropertySymbols(socket).find(
    (each) => each.description === 'state symbol',
  );
  return Reflect.get(socket, key ?? '').handle;
}

/** After an upgrade, how long the old process can still answer the datagrams that it has taken. */
const LAST_ANSWERS_MS = 2000;

const open = new Set<DatagramSocket>();
/** Those that came from another process, and that no config has asked for yet. */
const passed = new Set<PassedSocket>();

/** `host` is an IP address, or `*` for all addresses of both families. */
function bind(host: string, port: number, reuseAddr = false): Socket {
  const type = isIPv4(host) ? 'udp4' : 'udp6';
  const { createSocket } = process.getBuiltinModule('node:dgram');
  const socket = createSocket({ type, ipv6Only: host === '::', reuseAddr });
  try {
    socket.bindSync({ address: host === '*' ? '::' : host, port });
    return socket;
  } catch (error) {
    socket.close();
    const lacksIpv6 = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'].includes(Object(error).code);
    if (host === '*' && lacksIpv6) return bind('0.0.0.0', port, reuseAddr);
    throw error;
  }
}

/**
 * Linux binds an interface beside a wildcard only while both sockets allow it. They do so just for
 * that moment, or another server could share the port unnoticed.
 */
function bindBesideOwn(host: string, port: number): Socket {
  const own = [...open].filter(({ address }) => address.port === port);
  const types = ['int32', 'int32', 'int32', 'pointer', 'int32'] as const;
  const setOption = nativeFunction('int32', 'setsockopt', ...types);
  const isTaken = own.some((each) => each.host === host);
  if (own.length === 0 || isTaken || !setOption || process.platform !== 'linux') {
    return bind(host, port);
  }
  const allow = (fd: number, value: number) =>
    setOption(fd, SOL_SOCKET, SO_REUSEADDR, Int32Array.of(value), 4);
  try {
    for (const { fd } of own) allow(fd, 1);
    const socket = bind(host, port, true);
    allow(handleOf(socket).fd, 0);
    return socket;
  } finally {
    for (const { fd } of own) allow(fd, 0);
  }
}

function adopt(fd: number, type: 'udp4' | 'udp6' = 'udp6'): Socket {
  // Node closes what it is given, and nothing could open an inherited socket again.
  const copy = systemCalls()?.duplicate(fd) ?? fd;
  if (copy < 0) throw Object.assign(new Error('bad descriptor'), { code: 'EBADF' });
  const socket = process.getBuiltinModule('node:dgram').createSocket(type);
  socket.bind({ fd: copy });
  // Node sends only to addresses of the family that it was told, which is not known beforehand.
  if (type === 'udp4' || socket.address().family === 'IPv6' || copy === fd) return socket;
  socket.close();
  return adopt(fd, 'udp4');
}

function adoptPassed(address: NetworkAddress, host: string): Socket | undefined {
  const isWanted = (each: PassedSocket) =>
    address.port === 0
      ? each.address === formatAddress(address)
      : each.host === host && each.port === address.port;
  const found = passed.values().find(isWanted);
  if (!found) return undefined;
  passed.delete(found);
  const socket = adopt(found.fd);
  closeSync(found.fd);
  return socket;
}

export class DatagramSocket implements DatagramListener {
  readonly address: NetworkAddress;
  /** The IP or wildcard that it is bound to. */
  readonly host: string;
  isDuplicated = false;
  /** The address that was asked for. */
  readonly #asked: NetworkAddress;
  readonly #socket: Socket;
  readonly #handle: Handle;
  #receiver: ((datagram: Buffer, from: RemoteInfo) => void) | undefined;

  #isHandedOver = false;

  private constructor(socket: Socket, address: NetworkAddress, host: string, log: Logger) {
    this.address = { ...address, port: socket.address().port };
    this.host = host;
    this.#asked = address;
    this.#socket = socket
      .on('error', (error) => log.error('cannot receive a datagram', { error }))
      .on('message', (datagram, from) => {
        try {
          // Port 0 cannot be answered.
          if (from.port !== 0) this.#receiver?.(datagram, from);
        } catch (error) {
          log.error('a listener failed to take a datagram', { error });
        }
      });
    this.#handle = handleOf(socket);
    this.#handle.recvStop();
    open.add(this);
  }

  static async open(address: NetworkAddress, log: Logger): Promise<DatagramSocket> {
    const { network, port } = address;
    try {
      if (network === 'fdgram') {
        const socket = adopt(Number(address.host));
        return new DatagramSocket(socket, address, socket.address().address, log);
      }
      if (!/^udp[46]?$/.test(network)) throw new Error('only udp and fdgram take datagrams');
      const host = await interfaceOf({ ...address, network: network.replace('udp', 'tcp') });
      const socket = adoptPassed(address, host) ?? bindBesideOwn(host, port);
      return new DatagramSocket(socket, address, host, log);
    } catch (error) {
      throw listenError(address, error);
    }
  }

  /** Whether this process has any. */
  static get anyOpen(): boolean {
    return open.size > 0;
  }

  /** All but the inherited ones, for another process. */
  static passable(): PassedSocket[] {
    const own = [...open].filter(({ address }) => address.network !== 'fdgram');
    return own.map((socket) => {
      const { fd, host, address } = socket;
      const asked = socket.#asked.port === 0 ? formatAddress(socket.#asked) : undefined;
      return { fd, network: 'udp', host, port: address.port, address: asked };
    });
  }

  /** Leaves all further datagrams to another process. */
  static handOver(): void {
    for (const socket of open) {
      socket.#isHandedOver = true;
      socket.#handle.recvStop();
      setTimeout(DatagramSocket.close, LAST_ANSWERS_MS, socket).unref();
    }
  }

  /** Keeps sockets of another process for the first config, and drops the rest when `granted`. */
  static takeOver(sockets: readonly PassedSocket[], granted: Promise<void>): void {
    for (const socket of sockets) passed.add(socket);
    void granted.then(() => {
      for (const { fd } of passed) closeSync(fd);
      passed.clear();
    });
  }

  get fd(): number {
    return this.#handle.fd;
  }

  get localAddress(): string {
    return this.#socket.address().address;
  }

  receive(onDatagram: (datagram: Buffer, from: RemoteInfo) => void): () => void {
    this.#receiver = onDatagram;
    if (!this.#isHandedOver) this.#handle.recvStart();
    return () => {
      if (this.#receiver !== onDatagram) return;
      this.#receiver = undefined;
      this.#handle.recvStop();
    };
  }

  send(datagram: Uint8Array, to: RemoteInfo, done?: (error: Error | null) => void): void {
    if (open.has(this)) this.#socket.send(datagram, to.port, to.address, done);
    else done?.(new Error('the socket is closed'));
  }

  duplicate(): number {
    const copy = systemCalls()?.duplicate(this.fd);
    if (copy === undefined) throw new Error('threads cannot share a socket on this platform');
    if (copy < 0) throw new Error('there are too many open files');
    this.isDuplicated = true;
    return copy;
  }

  static async close(socket: DatagramSocket): Promise<void> {
    if (!open.delete(socket)) return;
    socket.#receiver = undefined;
    return new Promise((resolve) => socket.#socket.close(resolve));
  }
}
