// The cache is one block of memory that all threads reservation, so no request asks another thread.
//
// Records are written one after the other around a ring, and new ones overwrite the oldest. A record
// that is used in the last quarter of its life is written again, so the popular ones stay. A position
// counts all bytes ever written. Readers take no lock: they copy, and then make sure that the ring
// has not come round in the meantime.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ByteCollector, type Counters } from 'tsddy/sdk';
import { Reservation, SMALL_BYTES } from './reservation.ts';

const DIGEST_BYTES = 16;
/** The digest of the key, and the lengths of the head and the body. */
const PREFIX_BYTES = DIGEST_BYTES + 8;
/** How many slots of the index a key may be in. */
const WAYS = 8;
const BYTES_PER_SLOT = 256;
const BYTES_PER_VERSION = 1024;
const FLIGHTS = 4096;

const aligned = (bytes: number) => Math.ceil(bytes / 8) * 8;

export const digestOf = (key: string): Buffer => hash('sha256', key, 'buffer');

/** A record without its body. */
export interface Stored<Head> {
  readonly head: Head;
  readonly slot: number;
  readonly position: number;
  readonly bodyOffset: number;
  readonly length: number;
}

/** What had been invalidated when a fetch began. */
export interface Ticket {
  readonly resource: number;
  readonly version: number;
  readonly purges: number;
}

/** Bytes of a body that stay valid until they are given back. */
export interface Loan {
  readonly bytes: Buffer;
  giveBack(): void;
}

export class Store<Head> {
  /** The room that `Flights` works in. */
  readonly flights: BigInt64Array<SharedArrayBuffer>;
  readonly #cursor: BigInt64Array;
  readonly #purges: Int32Array;
  /** Positions, with 0 for none. */
  readonly #index: BigInt64Array;
  /** By the hash of a URL, how often it has been invalidated. */
  readonly #versions: Int32Array;
  readonly #ring: Buffer;
  readonly #writers: Counters;
  readonly #loans = new Map<
    string,
    { held: ByteCollector; reservation: Reservation; users: number }
  >();

  /** `writers` is the lock, which a thread that dies lets go of. */
  constructor(memory: SharedArrayBuffer, writers: Counters) {
    const size = memory.byteLength;
    let used = 0;
    const take = (bytes: number) => (used += aligned(bytes)) - aligned(bytes);
    const slots = Math.floor(size / BYTES_PER_SLOT / WAYS) * WAYS;
    const versions = Math.floor(size / BYTES_PER_VERSION);
    this.#cursor = new BigInt64Array(memory, take(8), 1);
    this.#purges = new Int32Array(memory, take(4), 1);
    this.flights = new BigInt64Array(memory, take(8 * FLIGHTS), FLIGHTS);
    this.#index = new BigInt64Array(memory, take(8 * slots), slots);
    this.#versions = new Int32Array(memory, take(4 * versions), versions);
    this.#ring = Buffer.from(memory, used, Math.floor((size - used) / 8) * 8);
    this.#writers = writers;
  }

  find(key: string): Stored<Head> | undefined {
    const digest = digestOf(key);
    const slot = this.#slotOf(digest);
    const record = slot === undefined ? undefined : this.#read(slot, digest);
    if (!record || this.#behind(record.position) < this.#ring.length * 0.75) return record;
    return this.#renew(record) ?? record;
  }

  /** Goes through the index, and gives undefined now and then, so that the caller can pause. */
  *records(): Generator<Stored<Head> | undefined> {
    for (let slot = 0; slot < this.#index.length; slot++) {
      const record = this.#read(slot);
      if (record || slot % 4096 === 0) yield record;
    }
  }

  /** Part of a body. Undefined if it is gone, or slow clients already hold too many large ones. */
  borrow(record: Stored<Head>, start: number, length: number): Loan | undefined {
    const { position, bodyOffset } = record;
    if (length <= SMALL_BYTES) {
      const bytes = this.#copy(position, bodyOffset + start, length);
      return bytes && { bytes, giveBack() {} };
    }
    // Clients that resume a download each begin at another place, and share one copy all the same.
    const [from, size] = length > record.length / 2 ? [0, record.length] : [start, length];
    const name = `${position} ${from} ${size}`;
    const loan = this.#loans.get(name) ?? {
      held: new ByteCollector(),
      reservation: new Reservation(),
      users: 0,
    };
    const giveBack = () => {
      if (--loan.users > 0) return;
      loan.held.clear();
      loan.reservation.release();
      this.#loans.delete(name);
    };
    if (loan.users++ === 0) {
      const bytes = loan.reservation.growTo(size) && this.#copy(position, bodyOffset + from, size);
      if (bytes) loan.held.add(bytes);
      if (!bytes || loan.held.crowded) return void giveBack();
      this.#loans.set(name, loan);
    }
    return { bytes: loan.held.bytes().subarray(start - from, start - from + length), giveBack };
  }

  /** Does nothing if the cache was purged since the ticket, or the record would take half of it. */
  put(key: string, head: Head, parts: readonly Uint8Array[], { purges }: Ticket): Promise<void> {
    const digest = digestOf(key);
    const text = Buffer.from(JSON.stringify(head));
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    const front = Buffer.alloc(aligned(PREFIX_BYTES + text.length));
    digest.copy(front, 0, 0, DIGEST_BYTES);
    front.writeUInt32LE(text.length, DIGEST_BYTES);
    front.writeUInt32LE(length, DIGEST_BYTES + 4);
    text.copy(front, PREFIX_BYTES);
    return this.#locked(() => {
      const size = front.length + length;
      if (purges !== Atomics.load(this.#purges, 0) || size > this.#ring.length / 2) return;
      this.#append(this.#slotOf(digest) ?? this.#oldestSlot(digest), [front, ...parts], size);
    });
  }

  remove({ slot, position }: Stored<Head>): boolean {
    const expected = BigInt(position);
    return Atomics.compareExchange(this.#index, slot, expected, 0n) === expected;
  }

  /** Removes a record if it passes `test`, also if another thread has just written it again. */
  purge(found: Stored<Head>, test: (head: Head) => boolean): void {
    let record: Stored<Head> | undefined = found;
    while (record && test(record.head) && !this.remove(record)) record = this.#read(found.slot);
  }

  /** Keeps out what is being fetched at this moment. */
  beginPurge(): Promise<void> {
    return this.#locked(() => void Atomics.add(this.#purges, 0, 1));
  }

  ticket(url: string): Ticket {
    const resource = this.#resourceOf(url);
    const version = Atomics.load(this.#versions, resource);
    return { resource, version, purges: Atomics.load(this.#purges, 0) };
  }

  /** Outdates every ticket for the URL, and with them all its variants and fetches under way. */
  invalidate(url: string): void {
    Atomics.add(this.#versions, this.#resourceOf(url), 1);
  }

  isCurrent({ resource, version }: Ticket): boolean {
    return Atomics.load(this.#versions, resource) === version;
  }

  #resourceOf(url: string): number {
    return digestOf(url).readUInt32LE(0) % this.#versions.length;
  }

  #firstSlot(digest: Buffer): number {
    return (digest.readUInt32LE(0) % (this.#index.length / WAYS)) * WAYS;
  }

  #positionAt(slot: number): number {
    return Number(Atomics.load(this.#index, slot));
  }

  #hasDigest(position: number, digest: Buffer): boolean {
    const at = position % this.#ring.length;
    return digest.compare(this.#ring, at, at + DIGEST_BYTES, 0, DIGEST_BYTES) === 0;
  }

  #slotOf(digest: Buffer): number | undefined {
    for (let first = this.#firstSlot(digest), slot = first; slot < first + WAYS; slot++) {
      const position = this.#positionAt(slot);
      if (position > 0 && this.#hasDigest(position, digest) && this.#isIntact(position))
        return slot;
    }
    return undefined;
  }

  #oldestSlot(digest: Buffer): number {
    const first = this.#firstSlot(digest);
    const positions = Array.from({ length: WAYS }, (_, way) => this.#positionAt(first + way));
    return first + positions.indexOf(Math.min(...positions));
  }

  /** How much has been written since. Unlike a load, an addition waits for the reads before it. */
  #behind(position: number): number {
    return Number(Atomics.add(this.#cursor, 0, 0n)) - position;
  }

  #isIntact(position: number): boolean {
    return this.#behind(position) <= this.#ring.length;
  }

  #copy(position: number, offset: number, length: number): Buffer | undefined {
    const at = (position % this.#ring.length) + offset;
    const bytes = Buffer.allocUnsafe(length);
    this.#ring.copy(bytes, 0, at, at + length);
    return this.#isIntact(position) ? bytes : undefined;
  }

  #read(slot: number, digest?: Buffer): Stored<Head> | undefined {
    const position = this.#positionAt(slot);
    if (position === 0 || (digest && !this.#hasDigest(position, digest))) return undefined;
    const at = position % this.#ring.length;
    const headLength = this.#ring.readUInt32LE(at + DIGEST_BYTES);
    const length = this.#ring.readUInt32LE(at + DIGEST_BYTES + 4);
    const text = this.#isIntact(position) && this.#copy(position, PREFIX_BYTES, headLength);
    if (!text) return undefined;
    const bodyOffset = aligned(PREFIX_BYTES + headLength);
    return { head: JSON.parse(text.toString()), slot, position, bodyOffset, length };
  }

  #renew(record: Stored<Head>): Stored<Head> | undefined {
    const { slot, position, bodyOffset, length } = record;
    try {
      if (this.#writers.hold(0) > 1 || this.#positionAt(slot) !== position) return undefined;
      const bytes = this.#copy(position, 0, bodyOffset + length);
      return bytes && { ...record, position: this.#append(slot, [bytes], bytes.length, position) };
    } finally {
      this.#writers.release(0);
    }
  }

  /** The cursor moves first, so that readers of what is about to be overwritten notice. */
  #append(slot: number, parts: readonly Uint8Array[], size: number, onlyOver?: number): number {
    const { length } = this.#ring;
    const cursor = Number(Atomics.load(this.#cursor, 0)) || length;
    const room = length - (cursor % length);
    const position = size <= room ? cursor : cursor + room;
    Atomics.exchange(this.#cursor, 0, BigInt(position + aligned(size)));
    let at = position % length;
    for (const part of parts) {
      at += Buffer.from(part.buffer, part.byteOffset, part.length).copy(this.#ring, at);
    }
    if (onlyOver === undefined) Atomics.store(this.#index, slot, BigInt(position));
    else Atomics.compareExchange(this.#index, slot, BigInt(onlyOver), BigInt(position));
    return position;
  }

  async #locked(write: () => void): Promise<void> {
    for (; ; await sleep(1)) {
      try {
        if (this.#writers.hold(0) === 1) return write();
      } finally {
        this.#writers.release(0);
      }
    }
  }
}
