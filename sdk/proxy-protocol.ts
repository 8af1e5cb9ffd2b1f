// The PROXY protocol, by which a load balancer tells a server where a connection came from.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import type { Endpoints } from './network.ts';

/** What stands at the start of a connection. */
export interface ProxyHeader {
  /** The bytes that the header takes; 0 if the connection does not start with one. */
  readonly length: number;
  /** `remote` is the client. Absent where the header names none, as for a health check. */
  readonly endpoints?: Endpoints;
}

const TEXT_START = Buffer.from('PROXY ');
const LONGEST_TEXT = 107;
const BINARY_START = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const BINARY_HEAD = 16;
const [LOCAL, PROXY] = [0x20, 0x21];
/** The size of an address, by the number of its family. */
const ADDRESS_BYTES = [0, 4, 16, 0];

const malformed = (what: string) => new Error(`the PROXY header ${what}`);
const isPort = (text: string) => /^(0|[1-9]\d{0,4})$/.test(text) && Number(text) <= 65_535;
const addressText = (address: string) => ipaddr.process(address).toString();

function parseText(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, LONGEST_TEXT).indexOf('\r\n');
  if (end < 0) {
    if (bytes.length < LONGEST_TEXT) return undefined;
    throw malformed(`does not end within ${LONGEST_TEXT} bytes`);
  }
  const length = end + 2;
  const words = bytes.toString('latin1', 0, end).split(' ');
  const [, kind, from = '', to = '', fromPort = '', toPort = ''] = words;
  if (kind === 'UNKNOWN') return { length };
  const fits = (address: string) => `TCP${isIP(address)}` === kind && ipaddr.isValid(address);
  if (words.length !== 6 || ![from, to].every(fits) || ![fromPort, toPort].every(isPort)) {
    throw malformed('does not have two addresses and two ports');
  }
  const endpoints = {
    remoteAddress: addressText(from),
    remotePort: Number(fromPort),
    localAddress: addressText(to),
    localPort: Number(toPort),
  };
  return { length, endpoints };
}

function parseBinary(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < BINARY_HEAD) return undefined;
  const command = bytes.readUInt8(12);
  if (command !== LOCAL && command !== PROXY) throw malformed('has an unknown version or command');
  const length = BINARY_HEAD + bytes.readUInt16BE(14);
  if (bytes.length < length) return undefined;
  const size = command === LOCAL ? 0 : ADDRESS_BYTES[bytes.readUInt8(13) >> 4];
  if (size === undefined) throw malformed('has an unknown address family');
  if (size === 0) return { length };
  const ports = BINARY_HEAD + 2 * size;
  if (length < ports + 4) throw malformed('is too short for its addresses');
  const addressAt = (at: number) =>
    addressText(ipaddr.fromByteArray([...bytes.subarray(at, at + size)]).toString());
  const endpoints = {
    remoteAddress: addressAt(BINARY_HEAD),
    remotePort: bytes.readUInt16BE(ports),
    localAddress: addressAt(BINARY_HEAD + size),
    localPort: bytes.readUInt16BE(ports + 2),
  };
  return { length, endpoints };
}

/**
 * Reads a header of version 1 or 2 from the first bytes of a connection. Undefined if it takes more
 * bytes to tell. Throws if they start like a header and are none.
 */
export function parseProxyHeader(start: Uint8Array): ProxyHeader | undefined {
  const bytes = Buffer.from(start.buffer, start.byteOffset, start.length);
  const mayBe = (signature: Buffer) =>
    signature.subarray(0, bytes.length).equals(bytes.subarray(0, signature.length));
  if (mayBe(TEXT_START)) return parseText(bytes);
  return mayBe(BINARY_START) ? parseBinary(bytes) : { length: 0 };
}

/** Both addresses in one family, as a header needs them; none unless both are IP addresses. */
function addressesOf({ remoteAddress, localAddress }: Endpoints) {
  const texts = [remoteAddress, localAddress].map((text) => text.replace(/%.*/s, ''));
  if (!texts.every((text) => isIP(text))) return [];
  const addresses = texts.map((text) => ipaddr.process(text));
  if (addresses.every((address) => address.kind() === 'ipv4')) return addresses;
  return addresses.map((each) => (each instanceof ipaddr.IPv4 ? each.toIPv4MappedAddress() : each));
}

/** The header for a TCP connection whose client is `remote`. Without IP addresses it names none. */
export function formatProxyHeader(version: 1 | 2, endpoints?: Endpoints): Uint8Array {
  const addresses = endpoints ? addressesOf(endpoints) : [];
  const ports = endpoints && addresses[0] ? [endpoints.remotePort, endpoints.localPort] : [];
  const isV4 = addresses[0]?.kind() === 'ipv4';
  if (version === 1) {
    const words = addresses[0] ? [isV4 ? 'TCP4' : 'TCP6', ...addresses, ...ports] : ['UNKNOWN'];
    return Buffer.from(`PROXY ${words.join(' ')}\r\n`);
  }
  const body = [
    ...addresses.flatMap((address) => address.toByteArray()),
    ...ports.flatMap((port) => [port >> 8, port & 0xff]),
  ];
  const kind = addresses[0] ? [PROXY, isV4 ? 0x11 : 0x21] : [LOCAL, 0];
  return Buffer.from([...BINARY_START, ...kind, 0, body.length, ...body]);
}
