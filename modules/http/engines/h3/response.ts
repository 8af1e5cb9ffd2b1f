// One response on its stream. It hands the transport only a little more than that has sent, so a
// client that reads slowly holds its handler back.
import { Duplex } from 'node:stream';
import { readLimits, type HeaderMap, type HttpWire } from '../../../../sdk/index.ts';
import { limitReadAhead } from '../../../../sdk/net/index.ts';
import { fieldsOf, forTunnel, takeClose } from '../fields.ts';
import { Frame, frameHeader } from './frames.ts';
import { encodeFields } from './qpack.ts';
import type { QuicConnection } from './transport.ts';

/** What may wait unsent: for each stream always, and beyond that while its connection and thread have room. */
const UNSENT = {
  stream: 16 * 1024,
  connection: 512 * 1024,
  thread: Math.min(readLimits().bytes, 2 ** 31) / 128,
};
/** The transport keeps what it is given in one piece, until the last of it has arrived. */
const LARGEST_PIECE = 128 * 1024;
const NOTHING = Buffer.alloc(0);

let unsentOnThread = 0;

/** What a response needs of its stream. */
export interface ResponseOwner {
  readonly id: number;
  readonly connection: { readonly quic: QuicConnection; unsent: number; close(): void };
  /** The other direction of a tunnel, if the client has asked for one. */
  readonly tunnel: Duplex | undefined;
  sent(length: number, isLast: boolean): void;
  resume(): void;
  abort(): void;
}

export class Http3Response implements HttpWire {
  isUpgraded = false;
  readonly #owner: ResponseOwner;
  #queue: { bytes: Uint8Array; done?: () => void }[] = [];
  #unsent = 0;
  #state: 'open' | 'ending' | 'ended' = 'open';

  constructor(owner: ResponseOwner) {
    this.#owner = owner;
  }

  resume(): void {
    this.#owner.resume();
  }

  inform(status: number, headers: HeaderMap): void {
    this.#fields(fieldsOf(headers, [':status', String(status)]));
    this.#pump();
  }

  head(status: number, headers: HeaderMap): void {
    const closes = takeClose(headers);
    const fields = fieldsOf(headers, [':status', String(status)]);
    if (!headers.has('date')) fields.push('date', new Date().toUTCString());
    this.#fields(fields);
    this.#pump();
    if (closes) this.#owner.connection.close();
  }

  flush(): void {}

  write(chunk: Uint8Array, done: () => void): boolean {
    // With `done` never called, the writer waits for the close that is about to come.
    if (this.#state !== 'open') return false;
    this.#queue.push({ bytes: frameHeader(Frame.data, chunk.length) }, { bytes: chunk, done });
    this.#pump();
    return this.#queue.length === 0;
  }

  end(chunk: Uint8Array | string | undefined, trailers: HeaderMap | undefined): void {
    if (this.#state !== 'open') return;
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, 'latin1') : chunk;
    if (bytes?.length)
      this.#queue.push({ bytes: frameHeader(Frame.data, bytes.length) }, { bytes });
    if (trailers?.size) this.#fields(fieldsOf(trailers));
    this.#state = 'ending';
    this.#pump();
  }

  abort(): void {
    this.#owner.abort();
  }

  upgrade(headers: HeaderMap): Duplex {
    const { tunnel } = this.#owner;
    if (!tunnel) throw new Error('the client has not asked to switch protocols');
    this.isUpgraded = true;
    this.head(200, forTunnel(headers));
    return tunnel;
  }

  /** The transport has sent so many more bytes. */
  sent(length: number): void {
    this.#count(-length);
    this.#pump();
  }

  /** The stream is over. */
  close(): void {
    this.#count(-this.#unsent);
    this.#queue = [];
    this.#state = 'ended';
  }

  #fields(fields: string[]): void {
    if (this.#state !== 'open') return;
    const bytes = encodeFields(fields);
    this.#queue.push({ bytes: frameHeader(Frame.headers, bytes.length) }, { bytes });
  }

  #pump(): void {
    const { id, connection } = this.#owner;
    for (let [next] = this.#queue; next; [next] = this.#queue) {
      const shared = Math.min(
        UNSENT.connection - connection.unsent,
        UNSENT.thread - unsentOnThread,
      );
      const room = Math.min(Math.max(UNSENT.stream - this.#unsent, shared), LARGEST_PIECE);
      // Waiting for more room keeps the pieces from getting ever smaller.
      if (room < Math.min(next.bytes.length, UNSENT.stream / 2)) return;
      const piece = next.bytes.subarray(0, room);
      this.#count(piece.length);
      connection.quic.write(id, piece, false);
      next.bytes = next.bytes.subarray(piece.length);
      if (next.bytes.length > 0) continue;
      this.#queue.shift();
      if (next.done) process.nextTick(next.done);
    }
    if (this.#state !== 'ending') return;
    this.#state = 'ended';
    connection.quic.write(id, NOTHING, true);
    // As with a socket's buffer, a little that is left counts as sent. That saves two messages.
    if (this.#unsent <= UNSENT.stream) process.nextTick(() => this.#owner.sent(0, true));
  }

  #count(bytes: number): void {
    this.#unsent += bytes;
    this.#owner.connection.unsent += bytes;
    unsentOnThread += bytes;
  }
}

/** The stream of a CONNECT, as handlers use it. Its owner pushes what the client sends. */
export function tunnelOf(response: Http3Response): Duplex {
  const tunnel = new Duplex({
    read: () => response.resume(),
    write: (chunk, _, done) => void response.write(chunk, done),
    final(done) {
      response.end(undefined, undefined);
      done();
    },
    destroy(error, done) {
      if (!this.writableFinished || !this.readableEnded) response.abort();
      done(error);
    },
  });
  return limitReadAhead(tunnel).on('error', () => undefined);
}
