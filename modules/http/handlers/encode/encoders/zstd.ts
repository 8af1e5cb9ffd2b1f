import zlib from 'node:zlib';
import { defineModule, field, type ConfigOf } from '../../../../../sdk/index.ts';
import { zlibEncoder } from './zlib.ts';

const { ZSTD_c_compressionLevel, ZSTD_c_checksumFlag, ZSTD_e_flush } = zlib.constants;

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
  provision: ({ level = 'default', checksum = true }) =>
    zlibEncoder<zlib.ZstdOptions>('zstd', {
      options: {
        params: {
          [ZSTD_c_compressionLevel]: LEVELS[level],
          [ZSTD_c_checksumFlag]: Number(checksum),
        },
      },
      isSlow: level === 'best',
      flush: ZSTD_e_flush,
      now: zlib.zstdCompressSync,
      later: zlib.zstdCompress,
      stream: zlib.createZstdCompress,
    }),
});
