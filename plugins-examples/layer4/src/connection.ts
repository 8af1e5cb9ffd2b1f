import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import {
  joinHostPort,
  tlsPlaceholder,
  type Endpoints,
  type IncomingConnection,
  type TlsConnectionInfo,
} from 'tsddy/sdk';
import type { Layer4Changes, Layer4Connection } from './contract.ts';

const TLS_PREFIX = 'l4.tls.';
/** How long a client has to take the last bytes. */
const LINGER_MS = 30_000;

type Parts = Endpoints & { readonly socket: Duplex; readonly tls?: TlsConnectionInfo };

export const remoteOf = ({ remoteAddress, remotePort }: Endpoints): string =>
  remoteAddress ? joinHostPort(remoteAddress, remotePort) : '@';

export function createConnection(
  parts: Parts,
  values = new Map<string, unknown>([['l4.conn.wrap_time', new Date()]]),
): Layer4Connection {
  return {
    ...parts,
    datagrams: parts.socket.readableObjectMode,
    setPlaceholder: (name, value) => void values.set(name, value),
    with: (changes: Layer4Changes) => createConnection({ ...parts, ...changes }, values),
    placeholder(name) {
      if (name === 'l4.conn.remote_addr') return remoteOf(parts);
      if (name === 'l4.conn.local_addr') return joinHostPort(parts.localAddress, parts.localPort);
      if (values.has(name)) return values.get(name);
      if (!name.startsWith(TLS_PREFIX)) return undefined;
      return tlsPlaceholder(parts.tls, name.slice(TLS_PREFIX.length));
    },
  };
}

/** The connection as the SDK's TLS and HTTP take it. `need` names what cannot do without a socket. */
export function asIncoming(connection: Layer4Connection, need: string): IncomingConnection {
  const { socket, remoteAddress, remotePort, localAddress, localPort } = connection;
  if (!(socket instanceof Socket)) throw new Error(`${need} needs a TCP or Unix connection`);
  return { socket, remoteAddress, remotePort, localAddress, localPort };
}

export function closed(socket: Duplex): Promise<void> {
  return new Promise((resolve) => (socket.closed ? resolve() : socket.once('close', resolve)));
}

/** Sends what has been written, and then closes. */
export async function hangUp(socket: Duplex): Promise<void> {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  await closed(socket.end(() => socket.destroy()));
  clearTimeout(timer);
}
