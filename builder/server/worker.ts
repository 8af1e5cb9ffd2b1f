// A worker of `serve`.
import { runWorker } from '../../core/index.ts';
import { workerBuild } from './plugins.ts';

runWorker(await workerBuild());
