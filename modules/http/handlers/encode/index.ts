import { definePlugin } from '../../../../sdk/index.ts';
import br from './encoders/br.ts';
import gzip from './encoders/gzip.ts';
import zstd from './encoders/zstd.ts';
import handler from './handler.ts';

/** Compression. */
export default definePlugin({
  namespaces: [
    { name: 'http.encoders', description: 'Compress responses.', methods: ['encode', 'open'] },
  ],
  modules: [br, gzip, handler, zstd],
});
