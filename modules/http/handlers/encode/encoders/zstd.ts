import zlib from 'node:zlib';
import { defineModule, field, type ConfigOf } from '../../../../../sdk/index.ts';
import { wholeBodies } from './zlib.ts';

const { ZSTD_c_compressionLevel, ZSTD_c_checksumFlag, ZSTD_e_flush } = zlib.constants;
const { ZSTD_c_windowLog, ZSTD_c_hashLog, ZSTD_c_chainLog } = zlib.constants;

/** 128 KiB, as in Caddy. */
const STREAM_WINDOW_BITS = 17;

const LEVELS = { fastest: 1, default: 3, better: 7, best: 11 };

const schema = field.object({
  level: field.choice(
    ['fastest', 'default', 'better', 'best'],
    'How hard to try. `default` by default.',
  ),
  checksum: field.boolean('Adds a checksum to each body. On by default.'),
});

export default defineModule({
  id: 'http.encoders.zstd',
  stateless: true,
  description: 'Compresses with Zstandard.',
  schema,
  caddyfile: {
    parse(line) {
      const config: ConfigOf<typeof schema> = {};
      const word = line.optionalArg();
      if (word !== undefined) {
        config.level = schema.properties.level.enum.find((each) => each === word.toLowerCase());
        if (!config.level)
          throw line.error(`"${word}" is not a level`, `use ${Object.keys(LEVELS).join(', ')}`);
      }
      return line.options(
        schema,
        { disable_checksum: () => void (config.checksum = false) },
        config,
      );
    },
  },
  provision({ level = 'default', checksum = true }) {
    const params = {
      [ZSTD_c_compressionLevel]: LEVELS[level],
      [ZSTD_c_checksumFlag]: Number(checksum),
    };
    const optionsFor = (bits: number) => ({
      params: {
        ...params,
        [ZSTD_c_windowLog]: Math.min(bits, 21),
        [ZSTD_c_hashLog]: Math.min(bits, 18) - 1,
        [ZSTD_c_chainLog]: Math.min(bits, 18) - 2,
      },
    });
    return {
      encoding: 'zstd',
      encode: wholeBodies<zlib.ZstdOptions>({
        optionsFor,
        isSlow: level === 'best',
        now: zlib.zstdCompressSync,
        later: zlib.zstdCompress,
      }),
      open() {
        const stream = zlib.createZstdCompress(optionsFor(STREAM_WINDOW_BITS));
        return { stream, flush: (done) => stream.flush(ZSTD_e_flush, done) };
      },
    };
  },
});
