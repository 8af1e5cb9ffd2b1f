import { HttpError } from './http/error.ts';
import { readLimits } from './limits.ts';

/** Shorter chunks are copied together, since the object around a chunk costs some hundred bytes. */
const SMALL_CHUNK = 4 * 1024;
const LARGEST_BLOCK = 32 * 1024;
/** What each collector may hold without drawing on the budget, so that small bodies always pass. */
const ALLOWANCE = 64 * 1024;
const EMPTY = Buffer.alloc(0);

/** What the collectors of this thread may hold together, beyond their allowances. */
const BUDGET = Math.min(readLimits().bytes, 2 ** 31) / 16;
let spent = 0;
/** Gives back the share of a collector that was dropped without being emptied. */
const forgotten = new FinalizationRegistry<Share>((share) => (spent -= share.bytes));

interface Share {
  bytes: number;
}

/** How much a `ByteCollector` takes, and how it refuses more. */
export interface CollectorOptions {
  /** The most bytes that it holds at once. */
  readonly limit: number;
  /** Names the bytes in errors, such as `the request body`. */
  readonly what: string;
  /** The status of the `HttpError` for going over the limit. The default is 413. */
  readonly status?: number;
}

/**
 * Holds bytes that arrive in chunks, in about as much memory as they have, whatever the chunks'
 * sizes. A large chunk may be kept as it is, so it must not be changed after `add`.
 *
 * The collectors of a thread share a budget: a sixteenth of the memory, and at most 128 MiB. While
 * the others have spent it, a collector does not grow past 64 KiB. Its share is given back by
 * `take` or `clear`, so call one of them on every path.
 *
 * @example
 * const page = new ByteCollector({ limit: 2 ** 20, what: 'the page', status: 500 });
 * response.onClose(() => page.clear());
 * page.add(chunk);
 * response.end(rewrite(page.bytes()));
 */
export class ByteCollector {
  readonly #options: CollectorOptions | undefined;
  #size = 0;
  #parts: Buffer[] = [];
  /** Small chunks are copied here. What lies from `#start` to `#end` is not yet among the parts. */
  #block: Buffer = EMPTY;
  #start = 0;
  #end = 0;
  #share: Share | undefined = undefined;

  /** Without `options` it is a queue that refuses nothing: its owner stops reading instead. */
  constructor(options?: CollectorOptions) {
    this.#options = options;
  }

  /** How many bytes it holds. */
  get size(): number {
    return this.#size;
  }

  /** Whether it is past 64 KiB while the thread's budget is spent. A queue should then be emptied. */
  get crowded(): boolean {
    return this.#isCrowdedAt(this.#size);
  }

  /**
   * Appends a chunk; text is taken as UTF-8. Over the limit it throws an `HttpError`, and when the
   * budget is spent one with status 503. Either way it lets go of all that it held.
   */
  add(chunk: Uint8Array | string): void {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
    const { length } = bytes;
    const size = this.#size + length;
    if (this.#options) this.#check(size, this.#options);
    // A chunk that is the lesser part of its buffer would keep all of that buffer alive.
    if (length < SMALL_CHUNK || bytes.buffer.byteLength > length * 1.25) {
      this.#copy(bytes);
    } else {
      this.#seal();
      this.#parts.push(Buffer.from(bytes.buffer, bytes.byteOffset, length));
    }
    this.#resize(size);
  }

  /** All that it holds, in one piece. It goes on holding that, and counting it against the budget. */
  bytes(): Buffer {
    this.#seal();
    if (this.#parts.length > 1) {
      this.#parts = [Buffer.concat(this.#parts, this.#size)];
      this.#dropBlock();
    }
    return this.#parts[0] ?? EMPTY;
  }

  /** Hands over all that it holds, in order and in few pieces, and is empty and usable again. */
  take(): Buffer[] {
    this.#seal();
    const parts = this.#parts;
    this.clear();
    return parts;
  }

  /** Drops all that it holds. */
  clear(): void {
    this.#parts = [];
    this.#dropBlock();
    this.#resize(0);
  }

  #isCrowdedAt(size: number): boolean {
    // Its own share is left out, so that a limit above the budget can still be reached.
    return size > ALLOWANCE && spent - (this.#share?.bytes ?? 0) >= BUDGET;
  }

  #check(size: number, { limit, what, status = 413 }: CollectorOptions): void {
    if (size <= limit && !this.#isCrowdedAt(size)) return;
    this.clear();
    throw size > limit
      ? new HttpError(status, `${what} is over ${limit} bytes`)
      : new HttpError(503, `no memory is left for ${what}: other requests hold too much`);
  }

  #copy(bytes: Uint8Array): void {
    const room = this.#block.length - this.#end;
    let rest = bytes;
    if (bytes.length > room) {
      if (room > 0) {
        this.#block.set(bytes.subarray(0, room), this.#end);
        this.#end += room;
        rest = bytes.subarray(room);
      }
      this.#seal();
      const capacity = Math.max(rest.length, Math.min(this.#size, LARGEST_BLOCK));
      // Node's pool is quick, but a piece of it keeps its slab alive: only the first block uses it.
      this.#block =
        this.#size === 0 ? Buffer.allocUnsafe(capacity) : Buffer.allocUnsafeSlow(capacity);
      this.#start = this.#end = 0;
    }
    this.#block.set(rest, this.#end);
    this.#end += rest.length;
  }

  #seal(): void {
    const block = this.#block;
    const length = this.#end - this.#start;
    if (length === 0) return;
    this.#parts.push(length === block.length ? block : block.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }

  #dropBlock(): void {
    this.#block = EMPTY;
    this.#start = this.#end = 0;
  }

  #resize(size: number): void {
    this.#size = size;
    const bytes = Math.max(size - ALLOWANCE, 0);
    if (!this.#share) {
      if (bytes === 0) return;
      this.#share = { bytes: 0 };
      forgotten.register(this, this.#share);
    }
    spent += bytes - this.#share.bytes;
    this.#share.bytes = bytes;
  }
}

/**
 * Reads a whole stream through a `ByteCollector`, and rejects as its `add` throws. Stopping early
 * destroys a `Readable`; to keep it open, pass `stream.iterator({ destroyOnReturn: false })`.
 *
 * @example
 * const bytes = await collectBytes(stream, { limit: 2 ** 20, what: 'the upload' });
 */
export async function collectBytes(
  stream: AsyncIterable<Uint8Array | string>,
  options: CollectorOptions,
): Promise<Buffer> {
  const collector = new ByteCollector(options);
  try {
    for await (const chunk of stream) collector.add(chunk);
    return collector.bytes();
  } finally {
    collector.clear();
  }
}
