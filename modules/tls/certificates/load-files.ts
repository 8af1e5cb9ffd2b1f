import { readFile } from 'node:fs/promises';
import { defineModule, field } from '../../../sdk/index.ts';
import { expandPairs, pairSchema, readPairs, versionOfFiles } from './pair.ts';

export default defineModule({
  id: 'tls.certificates.load_files',
  description: 'Loads certificates and keys from files, and again when those are replaced.',
  schema: field.list(pairSchema, 'The pairs of files.'),
  provision(config, ctx) {
    const pairs = expandPairs(ctx, config);
    return {
      load: () => readPairs(ctx, pairs, (file) => readFile(file, 'utf8')),
      version: () => versionOfFiles(pairs.flatMap(({ certificate, key }) => [certificate, key])),
    };
  },
});
