import type { Transform } from 'node:stream';
import { promisify } from 'node:util';
import type { CompressCallback, Zlib } from 'node:zlib';
import type { CaddyfileLine, Encoder } from '../../../../../sdk/index.ts';

/** At the usual levels, up to this size takes less time than a trip through the thread pool. */
const MOST_BLOCKING_BYTES = 8 * 1024;

/** One of the formats of `node:zlib`, with its settings. */
interface Format<Options> {
  readonly options: Options;
  /** Whether the level is so high that even a small body takes long. */
  readonly isSlow?: boolean;
  /** The kind of flush that keeps what has been learned about the body. */
  readonly flush: number;
  now(body: Uint8Array, options: Options): Uint8Array;
  later(body: Uint8Array, options: Options, done: CompressCallback): void;
  stream(options: Options): Transform & Zlib;
}

export function zlibEncoder<Options>(encoding: string, format: Format<Options>): Encoder {
  // Each chunk of output is a trip through the thread pool.
  const inLargeChunks = { ...format.options, chunkSize: 64 * 1024 };
  return {
    encoding,
    encode: (body) =>
      body.length > MOST_BLOCKING_BYTES || format.isSlow
        ? promisify(format.later)(body, inLargeChunks)
        : format.now(body, format.options),
    open() {
      const stream = format.stream(inLargeChunks);
      return { stream, flush: (done) => stream.flush(format.flush, done) };
    },
  };
}

/** Reads `<name> [<level>]`. */
export function parseLevel(line: CaddyfileLine): { level?: number } {
  const level = line.remaining > 0 && line.integer('level');
  return level ? { level } : {};
}
