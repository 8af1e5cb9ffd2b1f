import zlib from 'node:zlib';
import { defineModule, field } from '../../../../../sdk/index.ts';
import { parseLevel, zlibEncoder } from './zlib.ts';

const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN, BROTLI_OPERATION_FLUSH } = zlib.constants;

export default defineModule({
  id: 'http.encoders.br',
  description: 'Compresses with Brotli.',
  schema: field.object({
    level: {
      ...field.integer('From 1, the fastest, to 11, the smallest. 4 by default.'),
      minimum: 0,
      maximum: 11,
    },
  }),
  caddyfile: { parse: parseLevel },
  provision: ({ level = 0 }) =>
    zlibEncoder<zlib.BrotliOptions>('br', {
      // A window of 1 MiB, not 4, since each response in flight has its own.
      options: { params: { [BROTLI_PARAM_QUALITY]: level || 4, [BROTLI_PARAM_LGWIN]: 20 } },
      isSlow: level > 6,
      flush: BROTLI_OPERATION_FLUSH,
      now: zlib.brotliCompressSync,
      later: zlib.brotliCompress,
      stream: zlib.createBrotliCompress,
    }),
});
