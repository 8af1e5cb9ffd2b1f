import type { Endpoints } from '../network.ts';

/** The first message of a TLS client. Numbers are IANA's, in the client's order. */
export interface ClientHello {
  /** In lower case; empty if the client gave none. */
  readonly serverName: string;
  readonly alpn: readonly string[];
  readonly cipherSuites: readonly number[];
  readonly signatureSchemes: readonly number[];
  /** The session ticket that it wants to resume, if any. */
  readonly ticket?: Uint8Array;
}

/** A handshake that is about to be answered. */
export interface Handshake extends ClientHello, Endpoints {}

/** `tls.handshake_match.*`: decides whether a policy applies. Called on the threads that serve. */
export interface HandshakeMatcher {
  match(handshake: Handshake): boolean;
  /** If it matches by name alone: its names, with `*` for any label, to be looked up in a map. */
  readonly names?: readonly string[];
}

const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const MOST_BYTES = 65_536;
const MOST_RECORDS = 1024;
const EXTENSION = { name: 0, signatures: 13, alpn: 16, ticket: 35, sharedKey: 41 } as const;

/** Reads a stretch of a message. It makes a buffer only for what is taken, as those cost the most. */
class Reader {
  readonly #bytes: Buffer;
  readonly #end: number;
  #at: number;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
  }

  /** Returns where the bytes that it has passed begin. */
  skip(length: number): number {
    if (this.#at + length > this.#end) throw new Error('the ClientHello is cut short');
    return (this.#at += length) - length;
  }

  take(): Buffer {
    return this.#bytes.subarray(this.skip(this.#end - this.#at), this.#end);
  }

  number(size: number): number {
    return this.#bytes.readUIntBE(this.skip(size), size);
  }

  /** The part that follows a length of `size` bytes. */
  part(size: number): Reader {
    return new Reader(this.#bytes, this.skip(this.number(size)), this.#at);
  }

  each<T>(read: (reader: Reader) => T): T[] {
    const items = [];
    while (this.#at < this.#end) items.push(read(this));
    return items;
  }
}

/** The first handshake message without its header, once all its records are there. */
function firstMessage(bytes: Buffer): Buffer | undefined {
  const fragments: Buffer[] = [];
  let [at, have, need] = [0, 0, Infinity];
  while (have < need) {
    if (at < bytes.length && bytes[at] !== HANDSHAKE_RECORD) throw new Error('this is not TLS');
    if (at + 5 > bytes.length) return undefined;
    const length = bytes.readUInt16BE(at + 3);
    if (length === 0 || length > 2 ** 14 || fragments.length === MOST_RECORDS) {
      throw new Error('the ClientHello has malformed records');
    }
    if (at + 5 + length > bytes.length) return undefined;
    fragments.push(bytes.subarray(at + 5, (at += 5 + length)));
    have += length;
    if (need !== Infinity || have < 4) continue;
    const header = Buffer.concat(fragments, 4);
    need = 4 + header.readUIntBE(1, 3);
    if (header[0] !== CLIENT_HELLO) throw new Error('the first TLS message is no ClientHello');
    if (need > MOST_BYTES) throw new Error('the ClientHello is too long');
  }
  return Buffer.concat(fragments).subarray(4, need);
}

function readServerName(extension: Reader | undefined): string {
  if (!extension) return '';
  const [first, second] = extension.part(2).each((entry) => {
    entry.number(1);
    return entry.part(2).take().toString('latin1');
  });
  // Another spelling of a guarded name must not slip past the policy that guards it.
  if (!first || second !== undefined || !/^[!-~]{1,255}$/.test(first) || first.endsWith('.')) {
    throw new Error('the ClientHello has a malformed server name');
  }
  return first.toLowerCase();
}

/**
 * Reads the first bytes of a connection. Undefined while more are needed; throws as soon as they
 * cannot be a ClientHello of at most 64 KiB.
 */
export function parseClientHello(bytes: Uint8Array): ClientHello | undefined {
  const message = firstMessage(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
  if (!message) return undefined;
  const hello = new Reader(message);
  const numbers = (list?: Reader) => list?.part(2).each((item) => item.number(2)) ?? [];
  hello.skip(2 + 32); // version and random
  hello.part(1); // session ID
  const cipherSuites = numbers(hello);
  hello.part(1); // compression
  const [block] = hello.each((rest) => rest.part(2));
  const extensions = new Map(block?.each((item) => [item.number(2), item.part(2)] as const));
  const protocols = extensions.get(EXTENSION.alpn)?.part(2);
  const ticket =
    extensions.get(EXTENSION.sharedKey)?.part(2).part(2) ?? extensions.get(EXTENSION.ticket);
  return {
    serverName: readServerName(extensions.get(EXTENSION.name)),
    alpn: protocols?.each((item) => item.part(1).take().toString('latin1')) ?? [],
    cipherSuites,
    signatureSchemes: numbers(extensions.get(EXTENSION.signatures)),
    ticket: ticket?.take(),
  };
}
