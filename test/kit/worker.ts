// A worker of `startServer`.
import { workerData } from 'node:worker_threads';
import { workerBuild } from '../../builder/server/plugins.ts';
import { withModule } from '../../builder/server/with-module.ts';
import { runWorker } from '../../core/index.ts';
import { logCollector } from './logs.ts';

const build = await workerBuild();
runWorker(workerData.realLogging ? build : withModule(build, 'logging', () => logCollector([])));
