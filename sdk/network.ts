import type { RemoteInfo } from 'node:dgram';
import type { Socket } from 'node:net';
import type { MaybePromise } from './module.ts';

/** One address to listen on or to dial. */
export interface NetworkAddress {
  /** `tcp`, `tcp4`, `tcp6`, `udp`, `udp4`, `udp6`, `unix`, `unixgram`, `unixpacket`, `fd`, … */
  readonly network: string;
  /** A name or IP without brackets, a socket's path, or a descriptor. Empty for all interfaces. */
  readonly host: string;
  /** 0 for any free port, and where the network has no ports. */
  readonly port: number;
  /** The permission bits of a Unix socket, if the address gives them. */
  readonly mode?: number;
}

/** Defaults for what an address leaves out. */
export interface AddressDefaults {
  /** `tcp` unless given. */
  readonly network?: string;
  /** 0 unless given. */
  readonly port?: number;
}

/** `host:port` in its parts. The port is empty if there is none, and IPv6 loses its brackets. */
export function splitHostPort(text: string): [host: string, port: string] {
  if (text.startsWith('[')) {
    const close = text.indexOf(']');
    if (close > 0 && close === text.length - 1) return [text.slice(1, close), ''];
    if (close > 0 && text[close + 1] === ':') return [text.slice(1, close), text.slice(close + 2)];
  }
  const colon = text.indexOf(':');
  if (colon < 0 || text.includes(':', colon + 1)) return [text, ''];
  return [text.slice(0, colon), text.slice(colon + 1)];
}

/** `host:port`, with brackets around IPv6. */
export function joinHostPort(host: string, port: string | number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** `10.0.0.1` for `::ffff:10.0.0.1`, which is how a socket of both families shows IPv4. Others stay as they are. */
export function plainAddress(address = ''): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}

const hasNoPorts = (network: string) => network.startsWith('unix') || network.startsWith('fd');

function parsePortless(network: string, rest: string): NetworkAddress {
  const bar = rest.indexOf('|');
  if (bar < 0) return { network, host: rest, port: 0 };
  const bits = rest.slice(bar + 1);
  if (!/^[0-7]{1,4}$/.test(bits)) {
    throw new Error(`"${bits}" is not a socket's permission bits; write them in octal, like 0220`);
  }
  return { network, host: rest.slice(0, bar), port: 0, mode: Number.parseInt(bits, 8) };
}

/**
 * Reads `[network/]host[:port[-port]]` or `unix//path[|mode]`, and gives one address for each port.
 */
export function parseAddresses(text: string, defaults: AddressDefaults = {}): NetworkAddress[] {
  const slash = text.indexOf('/');
  const written = text.slice(0, Math.max(slash, 0)).trim().toLowerCase();
  const network = written || (defaults.network ?? 'tcp');
  const rest = text.slice(slash + 1);
  if (hasNoPorts(network)) return [parsePortless(network, rest)];
  const [host, ports] = splitHostPort(rest);
  if (ports === '') return [{ network, host, port: defaults.port ?? 0 }];
  const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(ports) ?? [];
  const [first, last] = [Number(from), Number(to)];
  if (!(first <= last && last <= 65_535)) {
    throw new Error(`"${text}" has no valid port; write one from 0 to 65535, or a rising range`);
  }
  return Array.from({ length: last - first + 1 }, (_, i) => ({ network, host, port: first + i }));
}

/** Like `parseAddresses`, where a range of ports is a mistake. */
export function parseAddress(text: string, defaults?: AddressDefaults): NetworkAddress {
  const [address, second] = parseAddresses(text, defaults);
  if (!address || second) throw new Error(`"${text}" must have one port, not a range`);
  return address;
}

/** An address as a config writes it, without the `tcp/` that is the default. */
export function formatAddress({ network, host, port }: NetworkAddress): string {
  if (hasNoPorts(network)) return `${network}/${host}`;
  return `${network === 'tcp' ? '' : `${network}/`}${joinHostPort(host, port)}`;
}

/** The two ends of a connection. On a Unix socket the addresses are empty and the ports are 0. */
export interface Endpoints {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
  readonly localPort: number;
}

/** A connection on its way through the listener wrappers. */
export interface IncomingConnection extends Endpoints {
  /** Bytes that a wrapper has only looked at go back with `unshift`. */
  readonly socket: Socket;
}

/** `listeners.*`: sees each connection before HTTP does. Called on the threads that serve. */
export interface ListenerWrapper {
  /** The connection to go on with, or undefined if the wrapper has dealt with it. */
  accept(connection: IncomingConnection): MaybePromise<IncomingConnection | undefined>;
}

/** A UDP socket that the server keeps open over reloads. It is the same object for as long as that. */
export interface DatagramListener {
  /** The address that was asked for, with the port that was bound. */
  readonly address: NetworkAddress;
  /** The IP that it is bound to, which may be a wildcard. */
  readonly localAddress: string;
  /**
   * Hands all later datagrams to `onDatagram`, in place of any earlier receiver, until the function
   * that it returns is called. While there is no receiver, they wait in the system's buffer.
   */
  receive(onDatagram: (datagram: Buffer, from: RemoteInfo) => void): () => void;
  send(datagram: Uint8Array, to: RemoteInfo, done?: (error: Error | null) => void): void;
  /**
   * A new descriptor of the socket, for a thread of the module's own, which must close it, at the
   * latest on the event `replaced`. Throws where threads cannot share a socket, as on Windows.
   */
  duplicate(): number;
}
