// A UDP socket on node:dgram, for where `linux-udp.ts` does not apply. It cannot tell at which address
// a datagram has arrived, so on a wildcard the system chooses where the answers come from.
import { createSocket } from 'node:dgram';
import { isIPv4 } from 'node:net';
import type { DatagramSender, Route } from '../quic/paths.ts';

export const BUFFER_BYTES = 7 * 2 ** 20;

/** A descriptor, which the socket takes over, and where it is bound. */
export interface BoundSocket {
  readonly fd: number;
  readonly localAddress: string;
  readonly localPort: number;
}

/** The bytes last only as long as the call. */
export type OnDatagram = (bytes: Buffer, start: number, end: number, route: Route) => void;

export interface UdpSocket extends DatagramSender {
  /**
   * Leaves the socket to another process, but goes on reading what comes on these routes, as far as
   * that can be done. Returns those for which it cannot.
   */
  handOver(routes: readonly Route[]): readonly Route[];
  close(): void;
}

export function portableSocket(
  { fd, localAddress }: BoundSocket,
  onDatagram: OnDatagram,
): UdpSocket {
  const socket = createSocket(isIPv4(localAddress) ? 'udp4' : 'udp6');
  socket
    .on('error', () => undefined)
    .on('listening', () => {
      try {
        socket.setRecvBufferSize(BUFFER_BYTES);
      } catch {
        // The system allows less, and keeps its default.
      }
    })
    .on('message', (bytes, { address: remoteAddress, port: remotePort }) => {
      if (remotePort > 0)
        onDatagram(bytes, 0, bytes.length, { remoteAddress, remotePort, localAddress });
    })
    .bind({ fd });
  let isOpen = true;
  function close() {
    if (isOpen) socket.close();
    isOpen = false;
  }
  return {
    forbidsFragments: false,
    send({ remoteAddress, remotePort }, bytes, end, size) {
      if (!isOpen || socket.getSendQueueSize() > BUFFER_BYTES) return;
      const copy = Buffer.from(bytes.subarray(0, end));
      for (let at = 0; at < end; at += size)
        socket.send(copy.subarray(at, at + size), remotePort, remoteAddress);
    },
    handOver(routes) {
      setImmediate(close);
      return routes;
    },
    close,
  };
}
