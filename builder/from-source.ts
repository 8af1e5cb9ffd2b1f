// The standard server, run straight from its TypeScript: `node builder/from-source.ts run`.
import { Worker } from 'node:worker_threads';
import { firstPartyIndex } from '../registry/first-party.ts';
import { enter } from './entry.ts';
import { standardBuild } from './standard-build.ts';

enter({
  ...standardBuild(),
  knownPlugins: firstPartyIndex,
  spawnWorker: (options) => new Worker(import.meta.filename, options),
});
