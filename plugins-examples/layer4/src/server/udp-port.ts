import { createSocket, type RemoteInfo, type Socket, type SocketOptions } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { formatAddress, messageOf, type Logger, type NetworkAddress } from 'tsddy/sdk';
import { findRoutes } from 'tsddy/sdk/net';
import { createConnection, plainAddress } from '../connection.ts';
import type { Layer4Connection } from '../contract.ts';
import { DatagramStream } from '../datagrams.ts';

const REASONS = new Map([
  ['EADDRINUSE', 'the address is already in use'],
  ['EADDRNOTAVAIL', 'this machine does not have that address'],
  ['EACCES', 'permission denied; a port below 1024 needs CAP_NET_BIND_SERVICE'],
]);

/** What the active config wants of a port. */
export interface UdpService {
  readonly idleTimeout: number;
  readonly mostSessions: number;
  serve(connection: Layer4Connection): void;
}

interface Session {
  readonly stream: DatagramStream;
  readonly touch: () => void;
}

async function bindSocket(options: SocketOptions, port: number, host?: string): Promise<Socket> {
  const socket = createSocket(options);
  try {
    const listening = once(socket, 'listening');
    socket.bind(port, host);
    await listening;
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

async function bind({ network, host, port }: NetworkAddress): Promise<Socket> {
  const family = Number(network.slice('udp'.length));
  if (!['', '0.0.0.0', '::'].includes(host)) {
    const [route] = await findRoutes({ network, host, port }, { prefer: 4 });
    const ip = route?.host ?? host;
    return bindSocket({ type: isIPv6(ip) ? 'udp6' : 'udp4' }, port, ip);
  }
  if (family === 4) return bindSocket({ type: 'udp4' }, port);
  return bindSocket({ type: 'udp6', ipv6Only: family === 6 }, port).catch((error: unknown) => {
    const lacksIpv6 = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'].includes(Object(error).code);
    if (family === 6 || !lacksIpv6) throw error;
    return bindSocket({ type: 'udp4' }, port);
  });
}

/** A UDP socket and a session for each client. It is pooled, so both outlive a reload. */
export class UdpPort {
  /** Until a config is active, datagrams are dropped. */
  service: UdpService | undefined;
  readonly #socket: Socket;
  /** The one that has been quiet for longest comes first. */
  readonly #sessions = new Map<string, Session>();

  private constructor(socket: Socket, log: Logger) {
    this.#socket = socket
      .on('error', (error) => log.error('cannot receive a datagram', { error }))
      .on('message', (datagram, from) => this.#receive(datagram, from));
  }

  static async open(address: NetworkAddress, log: Logger): Promise<UdpPort> {
    try {
      return new UdpPort(await bind(address), log);
    } catch (cause) {
      const reason = REASONS.get(Object(cause).code) ?? messageOf(cause);
      throw new Error(`cannot listen on ${formatAddress(address)}: ${reason}`, { cause });
    }
  }

  static close(port: UdpPort): Promise<void> {
    for (const { stream } of port.#sessions.values()) stream.destroy();
    return new Promise((resolve) => port.#socket.close(resolve));
  }

  get number(): number {
    return this.#socket.address().port;
  }

  #receive(datagram: Buffer, from: RemoteInfo): void {
    // Port 0 cannot be answered.
    if (!this.service || from.port === 0) return;
    const key = `${from.address} ${from.port}`;
    const known = this.#sessions.get(key);
    const session = known?.stream.writable ? known : this.#begin(key, from, this.service);
    session.touch();
    session.stream.deliver(datagram);
  }

  #begin(key: string, from: RemoteInfo, service: UdpService): Session {
    const sessions = this.#sessions;
    for (const [oldest, { stream }] of sessions) {
      if (sessions.size < service.mostSessions) break;
      sessions.delete(oldest);
      stream.destroy();
    }
    const stream = new DatagramStream((datagram, done) => {
      touch();
      this.#socket.send(datagram, from.port, from.address, done);
    });
    const idle = setTimeout(() => stream.destroy(), service.idleTimeout);
    const touch = () => {
      idle.refresh();
      sessions.delete(key);
      sessions.set(key, session);
    };
    const session = { stream, touch };
    stream.once('close', () => {
      clearTimeout(idle);
      if (sessions.get(key) === session) sessions.delete(key);
    });
    const local = this.#socket.address();
    service.serve(
      createConnection({
        socket: stream,
        remoteAddress: plainAddress(from.address),
        remotePort: from.port,
        localAddress: local.address,
        localPort: local.port,
      }),
    );
    return session;
  }
}
