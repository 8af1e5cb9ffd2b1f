import { readFile } from 'node:fs/promises';
import { defineModule, field } from '../../../sdk/index.ts';
import { blame } from '../blame.ts';
import { bundle, pemFilesIn } from '../x509/pem.ts';
import { versionOfFiles } from './pair.ts';

export default defineModule({
  id: 'tls.certificates.load_folders',
  description: 'Loads every .pem file below some folders. Each holds a certificate and its key.',
  schema: field.strings('The folders.'),
  provision(config, ctx) {
    const folders = config.map((folder) => ctx.placeholders(folder)());
    return {
      async load() {
        const pairs = [];
        for (const [index, folder] of folders.entries()) {
          const refuse = blame(ctx, index);
          for (const source of await pemFilesIn([folder]).catch(refuse)) {
            pairs.push({
              source,
              path: [index],
              ...bundle(await readFile(source, 'utf8').catch(refuse)),
            });
          }
        }
        return pairs;
      },
      // A folder that cannot be read is for `load` to report.
      version: async () => versionOfFiles(await pemFilesIn(folders).catch(() => [])),
    };
  },
});
