import zlib from 'node:zlib';
import { defineModule, field } from '../../../../../sdk/index.ts';
import { openGzip } from './gzip-stream.ts';
import { parseLevel, wholeBodies } from './zlib.ts';

/** Caddy's levels below zero: the library's default, Huffman coding alone, and the least memory. */
const SPECIAL_LEVELS = new Map<number, zlib.ZlibOptions>([
  [-1, {}],
  [-2, { strategy: zlib.constants.Z_HUFFMAN_ONLY }],
  [-3, { level: 1, memLevel: 1 }],
]);

export default defineModule({
  id: 'http.encoders.gzip',
  stateless: true,
  description: 'Compresses with gzip.',
  schema: field.object({
    level: {
      ...field.integer('From 1, the fastest, to 9, the smallest. 5 by default.'),
      minimum: -3,
      maximum: 9,
    },
  }),
  caddyfile: { parse: parseLevel },
  provision({ level = 0 }) {
    const options = SPECIAL_LEVELS.get(level) ?? { level: level || 5 };
    return {
      encoding: 'gzip',
      encode: wholeBodies<zlib.ZlibOptions>({
        optionsFor(bits) {
          const windowBits = Math.min(bits, zlib.constants.Z_MAX_WINDOWBITS);
          return { windowBits, memLevel: windowBits - 7, ...options };
        },
        now: zlib.gzipSync,
        later: zlib.gzip,
      }),
      open: () => openGzip(options),
      compressorBytes: 32 * 1024,
    };
  },
});
