import { Transform, type TransformCallback } from 'node:stream';
import zlib from 'node:zlib';
import { ByteCollector, shareThread, type Compressor } from '../../../../../sdk/index.ts';
import { countGarbage } from '../../../files/memory.ts';

/** No name, no time, an unknown system (RFC 1952). */
const HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255);
/** Less is gathered first, unless it is flushed. */
const LEAST_BLOCK = 16 * 1024;
/** This takes a millisecond or two. */
const MOST_BLOCK = 64 * 1024;
/** How much of the text before it a block can refer to. */
const HISTORY = 16 * 1024;
const FLUSH = Buffer.alloc(0);

/**
 * Writes one gzip member, and deflates each block of it afresh. Between blocks it keeps only the end
 * of the text, where zlib's own stream keeps 256 KiB for however long its client takes.
 */
class GzipStream extends Transform {
  readonly #options: zlib.ZlibOptions;
  readonly #pending = new ByteCollector();
  #history: Uint8Array | undefined;
  #checksum = 0;
  #length = 0;

  constructor(options: zlib.ZlibOptions) {
    super({ readableHighWaterMark: 1 });
    this.#options = options;
  }

  override _transform(chunk: Buffer, _: string, done: TransformCallback): void {
    this.#pending.add(chunk);
    if (chunk !== FLUSH && this.#pending.size < LEAST_BLOCK) return done();
    this.#deflatePending().then(() => done(), done);
  }

  override _flush(done: TransformCallback): void {
    this.#deflate(this.#takePending(), zlib.constants.Z_FINISH);
    const trailer = Buffer.alloc(8);
    trailer.writeUInt32LE(this.#checksum, 0);
    trailer.writeUInt32LE(this.#length % 2 ** 32, 4);
    done(null, trailer);
  }

  #takePending(): Buffer {
    const text = this.#pending.bytes();
    this.#pending.clear();
    return text;
  }

  async #deflatePending(): Promise<void> {
    const text = this.#takePending();
    for (let at = 0; at < text.length; at += MOST_BLOCK) {
      await shareThread();
      if (this.destroyed) return;
      this.#deflate(text.subarray(at, at + MOST_BLOCK), zlib.constants.Z_SYNC_FLUSH);
    }
  }

  #deflate(block: Buffer, finishFlush: number): void {
    const dictionary = this.#history;
    const deflated = zlib.deflateRawSync(block, { ...this.#options, dictionary, finishFlush });
    // Copies, since a piece of Node's pool would keep all of that alive.
    this.push(joined(dictionary ? undefined : HEADER, deflated));
    const older = block.length < HISTORY ? dictionary?.subarray(block.length - HISTORY) : undefined;
    this.#history = joined(older, block.subarray(-HISTORY));
    this.#checksum = zlib.crc32(block, this.#checksum);
    this.#length += block.length;
    countGarbage(2 * deflated.length + 2 * HISTORY);
  }
}

function joined(first: Uint8Array = FLUSH, second: Uint8Array): Uint8Array {
  const both = Buffer.allocUnsafeSlow(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both;
}

export function openGzip(options: zlib.ZlibOptions): Compressor {
  const stream = new GzipStream(options);
  return { stream, flush: (done) => void stream.write(FLUSH, () => done()) };
}
