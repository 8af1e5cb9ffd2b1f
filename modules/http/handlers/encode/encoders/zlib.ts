import { promisify } from 'node:util';
import type { CompressCallback } from 'node:zlib';
import {
  shareThread,
  WorkQueue,
  type CaddyfileLine,
  type Encoder,
} from '../../../../../sdk/index.ts';

/** At the usual levels, up to this size takes a millisecond, of which a trip to the pool costs a third. */
const MOST_BLOCKING_BYTES = 32 * 1024;
/** Up to this size it is not worth waiting for a turn. */
const MOST_AT_ONCE_BYTES = 8 * 1024;
const MOST_CHUNK_BYTES = 64 * 1024;

/** A compressor takes up to megabytes, and Node's thread pool also reads files. */
const inPool = new WorkQueue<Uint8Array>({ what: 'bodies to compress', concurrency: 2 });

/** One of the formats of `node:zlib`, with its settings. */
interface Format<Options> {
  /** For a whole body. Setting up for a longer one costs more than compressing a short one. */
  optionsFor(windowBits: number): Options;
  /** Whether the level is so high that even a small body takes long. */
  readonly isSlow?: boolean;
  now(body: Uint8Array, options: Options): Uint8Array;
  later(body: Uint8Array, options: Options, done: CompressCallback): void;
}

/** The `encode` of a format. */
export function wholeBodies<Options>(format: Format<Options>): Encoder['encode'] {
  const later = promisify(format.later);
  return (body, owner) => {
    const { length } = body;
    const options = {
      // Deflate keeps the last 262 bytes of its window for looking ahead.
      ...format.optionsFor(32 - Math.clz32(length + 1023)),
      chunkSize: Math.min(length + 64, MOST_CHUNK_BYTES),
    };
    if (length > MOST_BLOCKING_BYTES || format.isSlow)
      return inPool.run(() => later(body, options), owner);
    const turn = length > MOST_AT_ONCE_BYTES ? shareThread(owner) : undefined;
    return turn ? turn.then(() => format.now(body, options)) : format.now(body, options);
  };
}

/** Reads `<name> [<level>]`. */
export function parseLevel(line: CaddyfileLine): { level?: number } {
  const level = line.remaining > 0 && line.integer('level');
  return level ? { level } : {};
}
