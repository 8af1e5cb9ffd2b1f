// The two buffers of a byte stream: one puts what arrives in order, and one holds what is to be
// sent until the peer has it. Both count their memory.
import { detach, type Writer } from '../wire.ts';
import type { SentFrame } from './frames.ts';

/** About what the objects around a stretch of bytes cost. */
const OVERHEAD = 256;

/** Memory that is held for a peer. It counts towards that of its parent too. */
export class Account {
  bytes = 0;
  readonly limit: number;
  readonly #parent: Account | undefined;

  constructor(limit: number, parent?: Account) {
    this.limit = limit;
    this.#parent = parent;
  }

  /** Whether it, or its parent, has used half of what it may. */
  get isTight(): boolean {
    return this.bytes > this.limit / 2 || (this.#parent?.isTight ?? false);
  }

  add(bytes: number): void {
    this.bytes += bytes;
    this.#parent?.add(bytes);
  }
}

interface Fragment {
  readonly offset: number;
  readonly bytes: Buffer;
}

const endOf = ({ offset, bytes }: Fragment) => offset + bytes.length;

export class ReceiveBuffer {
  /** All bytes before this one have been delivered. */
  delivered = 0;
  /** In order, and with no byte in two of them. */
  #fragments: Fragment[] = [];
  readonly #account: Account;
  readonly #deliver: (bytes: Buffer) => void;

  /** The bytes that `deliver` gets last only as long as the call. */
  constructor(account: Account, deliver: (bytes: Buffer) => void) {
    this.#account = account;
    this.#deliver = deliver;
  }

  /** How many stretches wait for a gap to be filled. */
  get waiting(): number {
    return this.#fragments.length;
  }

  add(offset: number, bytes: Buffer): void {
    if (offset > this.delivered) return this.#keep(offset, bytes);
    this.#pass({ offset, bytes });
    while ((this.#fragments[0]?.offset ?? Infinity) <= this.delivered) {
      const next = this.#fragments.shift();
      if (!next) return;
      this.#account.add(-OVERHEAD - next.bytes.length);
      this.#pass(next);
    }
  }

  clear(): void {
    for (const { bytes } of this.#fragments) this.#account.add(-OVERHEAD - bytes.length);
    this.#fragments = [];
  }

  #pass({ offset, bytes }: Fragment): void {
    const known = this.delivered - offset;
    if (known >= bytes.length) return;
    this.delivered = offset + bytes.length;
    this.#deliver(known === 0 ? bytes : bytes.subarray(known));
  }

  /** Keeps the parts of `bytes` that no fragment has. */
  #keep(offset: number, bytes: Buffer): void {
    const fragments = this.#fragments;
    let [index, high] = [0, fragments.length];
    while (index < high) {
      const middle = (index + high) >> 1;
      const fragment = fragments[middle];
      if (fragment && endOf(fragment) <= offset) index = middle + 1;
      else high = middle;
    }
    const end = offset + bytes.length;
    for (let at = offset; at < end; index++) {
      const next = fragments[index];
      if (next && next.offset <= at) {
        at = endOf(next);
        continue;
      }
      const part = detach(bytes.subarray(at - offset, Math.min(next?.offset ?? end, end) - offset));
      fragments.splice(index, 0, { offset: at, bytes: part });
      this.#account.add(OVERHEAD + part.length);
      at += part.length;
    }
  }
}

/** What was written at once. All of it stays in memory until the last of its bytes has arrived. */
interface Chunk {
  readonly bytes: Buffer;
  unsettled: number;
}

/** The bytes of one frame. */
export class Piece implements SentFrame {
  readonly offset: number;
  readonly length: number;
  readonly isLast: boolean;
  readonly chunk: Chunk;
  readonly #buffer: SendBuffer;
  readonly #start: number;

  constructor(
    buffer: SendBuffer,
    offset: number,
    chunk: Chunk,
    start: number,
    length: number,
    isLast: boolean,
  ) {
    this.#buffer = buffer;
    this.offset = offset;
    this.chunk = chunk;
    this.#start = start;
    this.length = length;
    this.isLast = isLast;
  }

  /** Writes its length in two bytes, and then its bytes. */
  write(writer: Writer): void {
    writer.varint(this.length, 2).copy(this.chunk.bytes, this.#start, this.#start + this.length);
  }

  split(length: number): [head: Piece, tail: Piece] {
    const [buffer, chunk, start] = [this.#buffer, this.chunk, this.#start];
    return [
      new Piece(buffer, this.offset, chunk, start, length, false),
      new Piece(
        buffer,
        this.offset + length,
        chunk,
        start + length,
        this.length - length,
        this.isLast,
      ),
    ];
  }

  acknowledged(): void {
    this.#buffer.settle(this);
  }

  lost(): void {
    this.#buffer.repeat(this);
  }
}

const EMPTY: Chunk = { bytes: Buffer.alloc(0), unsettled: 0 };

export class SendBuffer {
  /** All bytes before this one have been sent at least once. */
  offset = 0;
  /** Whether the last byte has been written, and whether it has been sent. */
  isEnded = false;
  hasSentEnd = false;
  #unsent: Chunk[] = [];
  /** How much of the first of them has been sent. */
  #used = 0;
  #lost: Piece[] = [];
  /** The memory of the chunks, and the number of pieces, that the peer has yet to acknowledge. */
  #held = 0;
  #pieces = 0;
  #isCleared = false;
  readonly #account: Account;
  readonly #onChange: () => void;

  /** `onChange` is called when there is something to send again, and when all has arrived. */
  constructor(account: Account, onChange: () => void) {
    this.#account = account;
    this.#onChange = onChange;
  }

  get isPending(): boolean {
    return this.#lost.length > 0 || this.#unsent.length > 0 || this.isEnded !== this.hasSentEnd;
  }

  /** Whether the peer has all that has been written. */
  get isFlushed(): boolean {
    return this.#pieces === 0 && !this.isPending;
  }

  /** Keeps `bytes` until they have arrived. */
  write(bytes: Uint8Array, isLast: boolean): void {
    if (this.isEnded) return;
    this.isEnded = isLast;
    if (bytes.length === 0) return;
    const { buffer, byteOffset, length } = bytes;
    this.#unsent.push({ bytes: Buffer.from(buffer, byteOffset, length), unsettled: length });
    this.#hold(OVERHEAD + length);
  }

  /** The next piece of at most `room` bytes. Of new bytes it has at most `credit`. */
  take(room: number, credit: number): Piece | undefined {
    const lost = this.#lost.shift();
    if (lost && lost.length <= room) return lost;
    if (lost) {
      const [head, tail] = lost.split(room);
      this.#lost.unshift(tail);
      this.#pieces++;
      return head;
    }
    const [chunk, start] = [this.#unsent[0] ?? EMPTY, this.#used];
    const length = Math.min(chunk.bytes.length - start, room, credit);
    this.#used += length;
    if (this.#used === chunk.bytes.length) {
      this.#unsent.shift();
      this.#used = 0;
    }
    const isLast = this.isEnded && !this.hasSentEnd && this.#unsent.length === 0;
    if (length === 0 && !isLast) return undefined;
    this.hasSentEnd = isLast;
    this.#pieces++;
    return new Piece(this, (this.offset += length) - length, chunk, start, length, isLast);
  }

  settle({ chunk, length }: Piece): void {
    if (this.#isCleared) return;
    if (length > 0 && (chunk.unsettled -= length) === 0) this.#hold(-OVERHEAD - chunk.bytes.length);
    if (--this.#pieces === 0) this.#onChange();
  }

  repeat(piece: Piece): void {
    if (this.#isCleared) return;
    this.#lost.push(piece);
    this.#onChange();
  }

  /** Gives up all that has not arrived. */
  clear(): void {
    this.#hold(-this.#held);
    [this.#unsent, this.#lost, this.#pieces, this.#used] = [[], [], 0, 0];
    this.#isCleared = this.isEnded = this.hasSentEnd = true;
  }

  #hold(bytes: number): void {
    this.#held += bytes;
    this.#account.add(bytes);
  }
}
