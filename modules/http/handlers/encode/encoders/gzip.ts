import zlib from 'node:zlib';
import { defineModule, field } from '../../../../../sdk/index.ts';
import { parseLevel, zlibEncoder } from './zlib.ts';

/** Caddy's levels below zero: the library's default, Huffman coding alone, and the least memory. */
const SPECIAL_LEVELS = new Map<number, zlib.ZlibOptions>([
  [-1, {}],
  [-2, { strategy: zlib.constants.Z_HUFFMAN_ONLY }],
  [-3, { level: 1, memLevel: 1 }],
]);

export default defineModule({
  id: 'http.encoders.gzip',
  description: 'Compresses with gzip.',
  schema: field.object({
    level: {
      ...field.integer('From 1, the fastest, to 9, the smallest. 5 by default.'),
      minimum: -3,
      maximum: 9,
    },
  }),
  caddyfile: { parse: parseLevel },
  provision: ({ level = 0 }) =>
    zlibEncoder<zlib.ZlibOptions>('gzip', {
      options: SPECIAL_LEVELS.get(level) ?? { level: level || 5 },
      flush: zlib.constants.Z_SYNC_FLUSH,
      now: zlib.gzipSync,
      later: zlib.gzip,
      stream: zlib.createGzip,
    }),
});
