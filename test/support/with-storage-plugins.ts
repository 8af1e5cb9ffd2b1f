// The server with the storage plugins, run from source: `node test/support/with-storage-plugins.ts run`.
import { Worker } from 'node:worker_threads';
import { enter } from '../../builder/entry.ts';
import { standardBuild } from '../../builder/standard-build.ts';
import { resolveSdkFromSource } from './sdk-from-source.ts';

resolveSdkFromSource();

const names = ['storage-redis', 'storage-postgres', 'storage-vault', 'storage-consul'];
const plugins = names.map(async (name) => ({
  package: `@tsddy/${name}`,
  version: '0.0.0',
  plugin: (await import(`../../plugins-examples/${name}/src/index.ts`)).default,
}));
const build = standardBuild(await Promise.all(plugins));
enter({ ...build, spawnWorker: (options) => new Worker(import.meta.filename, options) });
