import type { RemoteInfo } from 'node:dgram';
import { plainAddress, type DatagramListener } from 'tsddy/sdk';
import { createConnection } from '../connection.ts';
import type { Layer4Connection } from '../contract.ts';
import { DatagramStream } from '../datagrams.ts';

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

/** A session for each client of a UDP socket. It is pooled, so they outlive a reload. */
export class UdpPort {
  readonly #listener: DatagramListener;
  /** The one that has been quiet for longest comes first. */
  readonly #sessions = new Map<string, Session>();
  #stopReceiving: (() => void) | undefined;

  constructor(listener: DatagramListener) {
    this.#listener = listener;
  }

  static close(port: UdpPort): void {
    port.#stopReceiving?.();
    for (const { stream } of port.#sessions.values()) stream.destroy();
  }

  /** Gives all new clients to `service`. */
  use(service: UdpService): void {
    this.#stopReceiving = this.#listener.receive((datagram, from) =>
      this.#receive(datagram, from, service),
    );
  }

  #receive(datagram: Buffer, from: RemoteInfo, service: UdpService): void {
    const key = `${from.address} ${from.port}`;
    const known = this.#sessions.get(key);
    const session = known?.stream.writable ? known : this.#begin(key, from, service);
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
      this.#listener.send(datagram, from, done);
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
    service.serve(
      createConnection({
        socket: stream,
        remoteAddress: plainAddress(from.address),
        remotePort: from.port,
        localAddress: this.#listener.localAddress,
        localPort: this.#listener.address.port,
      }),
    );
    return session;
  }
}
