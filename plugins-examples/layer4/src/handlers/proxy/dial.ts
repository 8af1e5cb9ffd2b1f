import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP, type NetConnectOpts, type Socket } from 'node:net';
import { formatAddress, formatDuration, timerDelay, type NetworkAddress } from 'tsddy/sdk';
import { DatagramStream } from '../../datagrams.ts';
import { KEEPALIVE_MS } from '../../server/streams.ts';
import type { UpstreamConfig } from './schema.ts';

export interface DialOptions {
  readonly timeout: number;
  readonly preference: UpstreamConfig['resolver_preference'];
  /** The addresses that may be connected from. */
  readonly sources: readonly NetworkAddress[];
}

export const isUdp = ({ network }: NetworkAddress): boolean => network.startsWith('udp');

/** The one family that a preference allows, if it allows only one. */
export const onlyFamily = (preference: DialOptions['preference']): number | undefined =>
  preference === 'ipv4_only' ? 4 : preference === 'ipv6_only' ? 6 : undefined;

export const fitsFamily = ({ host }: NetworkAddress, family: number): boolean =>
  host === '' || isIP(host) === family;

function lookupOptions({ network }: NetworkAddress, { preference }: DialOptions) {
  const family = Number(network.slice('tcp'.length)) || onlyFamily(preference);
  const order = preference === 'ipv6_first' ? 'ipv6first' : 'ipv4first';
  return { family, order } as const;
}

/** The one IP address to dial, and the source of its family. */
async function findRoute(address: NetworkAddress, options: DialOptions) {
  const { address: host, family } = await lookup(address.host, lookupOptions(address, options));
  const source = options.sources.find((each) => fitsFamily(each, family));
  return { host, family, localAddress: source?.host || undefined, localPort: source?.port };
}

async function streamTarget(
  address: NetworkAddress,
  options: DialOptions,
): Promise<NetConnectOpts> {
  const { network, host, port } = address;
  if (network === 'unix') return { path: host.replace(/^@/, '\0') };
  const tcp = { port, noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEPALIVE_MS };
  // With nothing prescribed, all addresses of a name are tried.
  if (network === 'tcp' && !options.preference && options.sources.length === 0) {
    return { ...tcp, host };
  }
  return { ...tcp, ...(await findRoute(address, options)) };
}

export async function dialStream(address: NetworkAddress, options: DialOptions): Promise<Socket> {
  const socket = connect({ ...(await streamTarget(address, options)), allowHalfOpen: true });
  const giveUp = () => {
    const limit = formatDuration(options.timeout);
    socket.destroy(new Error(`no connection to ${formatAddress(address)} within ${limit}`));
  };
  const timer = setTimeout(giveUp, timerDelay(options.timeout));
  socket.on('error', () => undefined);
  await once(socket, 'connect').finally(() => clearTimeout(timer));
  return socket;
}

/** The socket is connected, so it hears the upstream alone, and hears when its port is closed. */
export async function dialDatagrams(address: NetworkAddress, options: DialOptions) {
  const { host, family, localAddress, localPort } = await findRoute(address, options);
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  const stream = new DatagramStream((datagram, done) => socket.send(datagram, done));
  stream.once('close', () => socket.close());
  socket.on('message', (datagram) => stream.deliver(datagram));
  socket.on('error', (error) => stream.destroy(error));
  const connected = once(socket, 'connect');
  socket.bind(localPort ?? 0, localAddress, () => socket.connect(address.port, host));
  await connected;
  return stream;
}
