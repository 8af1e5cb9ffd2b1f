// The headers of packets (RFC 9000, section 17), and the three packets that need no connection.
import { createCipheriv, randomBytes, randomInt } from 'node:crypto';
import { CUT_SHORT, Reader, writerOf } from '../wire.ts';
import { TAG_SIZE, type PacketBounds } from './keys.ts';

export const VERSION = 1;
/** The size of the connection IDs that we choose. */
export const ID_SIZE = 8;
export const LONGEST_ID = 20;
/** Every path carries this much, and a datagram that opens a connection has at least this much. */
export const SMALLEST_MTU = 1200;
export const RESET_TOKEN_SIZE = 16;
export const SMALLEST_RESET = 21;

/** The encryption levels, each of which has a space of packet numbers. */
export const Level = { initial: 0, handshake: 1, application: 2 } as const;
export type Level = (typeof Level)[keyof typeof Level];

const LONG_TYPES = ['initial', 'early', 'handshake', 'retry'] as const;
const RETRY_KEY = Buffer.from('be0c690b9f66575a1d766b54e368c84e', 'hex');
const RETRY_NONCE = Buffer.from('461599d35d632bf2239825bb', 'hex');

/** What can be read of a packet without its keys. */
export interface Header extends PacketBounds {
  /** A `foreign` packet is of another version. */
  readonly type: (typeof LONG_TYPES)[number] | 'short' | 'foreign';
  readonly version: number;
  readonly destination: string;
  readonly source: string;
  readonly token: string;
}

function parse(reader: Reader): Header | undefined {
  const start = reader.at;
  const first = reader.byte();
  let type: Header['type'] = 'short';
  let [version, source, token, end] = [VERSION, '', '', reader.end];
  if (first >= 0x80) version = reader.bytes.readUInt32BE(reader.skip(4));
  const destination = reader.text(first >= 0x80 ? reader.byte() : ID_SIZE);
  if (first >= 0x80) {
    source = reader.text(reader.byte());
    type = version === VERSION ? (LONG_TYPES[(first >> 4) & 3] ?? 'foreign') : 'foreign';
    if (type === 'initial') token = reader.text(reader.varint());
    if (type === 'retry') token = reader.text(Math.max(reader.left - TAG_SIZE, 0));
    else if (type !== 'foreign') end = reader.varint() + reader.at;
  }
  const header = { type, version, destination, source, token, start, numberAt: reader.at, end };
  if (type === 'foreign') return header;
  const isProtected = type === 'retry' || end - reader.at >= 4 + TAG_SIZE;
  const hasShortIds = destination.length <= LONGEST_ID && source.length <= LONGEST_ID;
  return first & 0x40 && isProtected && hasShortIds && end <= reader.end ? header : undefined;
}

/** The packet that begins at `start`, in a datagram that goes on until `end`, if it is one. */
export function readHeader(bytes: Buffer, start: number, end: number): Header | undefined {
  try {
    return parse(new Reader(bytes, start, end));
  } catch (error) {
    if (error === CUT_SHORT) return undefined;
    throw error;
  }
}

/** Room for the longest connection IDs that any version may have. */
function longHeader(first: number, version: number, to: string, from: string, more: number) {
  const writer = writerOf(7 + to.length + from.length + more)
    .byte(first)
    .uint32(version);
  return writer.byte(to.length).text(to).byte(from.length).text(from);
}

/** Tells a client which version we speak. One that is made up keeps clients ready for new ones. */
export function versionNegotiation({ source, destination, version }: Header): Buffer {
  const madeUp = version === 0x1a2a_3a4a ? 0x5a6a_7a8a : 0x1a2a_3a4a;
  const writer = longHeader(0xc0 | randomInt(64), 0, source, destination, 8);
  return writer.uint32(VERSION).uint32(madeUp).result();
}

/** Has a client come back to `id` with `token`, which shows that it is at its address. */
export function retry({ source, destination }: Header, id: string, token: string): Buffer {
  const writer = longHeader(0xff, VERSION, source, id, token.length + TAG_SIZE).text(token);
  const covered = writerOf(1 + destination.length + writer.at);
  covered.byte(destination.length).text(destination).copy(writer.result());
  const cipher = createCipheriv('aes-128-gcm', RETRY_KEY, RETRY_NONCE).setAAD(covered.result());
  cipher.final();
  return writer.copy(cipher.getAuthTag()).result();
}

/** It is shorter than the packet that it answers, so that two servers cannot answer each other for ever. */
export function statelessReset(token: string, answeredSize: number): Buffer {
  const packet = randomBytes(Math.min(answeredSize - 1, 43));
  packet[0] = 0x40 | randomInt(64);
  packet.write(token, packet.length - RESET_TOKEN_SIZE, 'latin1');
  return packet;
}
