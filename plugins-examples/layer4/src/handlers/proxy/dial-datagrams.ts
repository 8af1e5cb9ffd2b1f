import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { NetworkAddress } from 'tsddy/sdk';
import { findRoutes, type DialOptions } from 'tsddy/sdk/net';
import { DatagramStream } from '../../datagrams.ts';

export const isUdp = ({ network }: NetworkAddress): boolean => network.startsWith('udp');

/** The socket is connected, so it hears the upstream alone, and hears when its port is closed. */
export async function dialDatagrams(address: NetworkAddress, options: DialOptions) {
  const [route] = await findRoutes(address, options);
  if (!route) throw new Error(`${address.host} has no address`);
  const { host, localAddress, localPort = 0 } = route;
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  const stream = new DatagramStream((datagram, done) => socket.send(datagram, done));
  stream.once('close', () => socket.close());
  socket.on('message', (datagram) => stream.deliver(datagram));
  socket.on('error', (error) => stream.destroy(error));
  const connected = once(socket, 'connect');
  socket.bind(localPort, localAddress, () => socket.connect(address.port, host));
  await connected;
  return stream;
}
