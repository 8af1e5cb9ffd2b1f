import { definePlugin } from '../../../../sdk/index.ts';
import command from './command.ts';
import handler from './handler.ts';
import matcher from './matcher.ts';
import br from './precompressed/br.ts';
import gzip from './precompressed/gzip.ts';
import zstd from './precompressed/zstd.ts';

/** Static files. */
export default definePlugin({
  namespaces: [
    { name: 'http.precompressed', description: 'Kinds of compressed sidecar files.', methods: [] },
  ],
  modules: [br, command, gzip, handler, matcher, zstd],
});
