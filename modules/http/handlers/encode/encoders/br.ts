import zlib from 'node:zlib';
import { defineModule, field } from '../../../../../sdk/index.ts';
import { parseLevel, wholeBodies } from './zlib.ts';

const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN, BROTLI_OPERATION_FLUSH } = zlib.constants;

export default defineModule({
  id: 'http.encoders.br',
  stateless: true,
  description: 'Compresses with Brotli.',
  schema: field.object({
    level: {
      ...field.integer('From 1, the fastest, to 11, the smallest. 4 by default.'),
      minimum: 0,
      maximum: 11,
    },
  }),
  caddyfile: { parse: parseLevel },
  provision({ level: given = 0 }) {
    const level = given || 4;
    const optionsFor = (bits: number) => ({
      params: { [BROTLI_PARAM_QUALITY]: level, [BROTLI_PARAM_LGWIN]: Math.min(bits, 20) },
    });
    return {
      encoding: 'br',
      encode: wholeBodies<zlib.BrotliOptions>({
        optionsFor,
        isSlow: level > 6,
        now: zlib.brotliCompressSync,
        later: zlib.brotliCompress,
      }),
      open() {
        // From level 5 on, a window over 64 KiB brings tables of up to 32 MiB.
        const stream = zlib.createBrotliCompress(optionsFor(level > 4 ? 16 : 17));
        return { stream, flush: (done) => stream.flush(BROTLI_OPERATION_FLUSH, done) };
      },
      compressorBytes: (level > 4 ? 2 : 1) * 2 ** 20,
    };
  },
});
