// `run` starts its first worker before the main thread has loaded any code, so that the two load
// theirs side by side. That worker gets its `workerData` later, when the core asks for it.
import { once } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import {
  parentPort,
  SHARE_ENV,
  workerData,
  type Worker,
  type WorkerOptions,
} from 'node:worker_threads';
import { usualWorkers, youngGenerationMib } from '../../core/memory/limits.ts';
// oxlint-disable-next-line layers/imports -- The loader must not wait for all of the SDK.
import { readLimits } from '../../sdk/limits.ts';

type Spawn = (options: WorkerOptions) => Worker;

/** A worker that nobody has asked for by then is ended. */
const PATIENCE_MS = 5000;

/** A plugin may read the variables of an env file as it loads, and Windows has no workers. */
const isWorthIt = ([command, ...flags]: string[]) =>
  command === 'run' &&
  !flags.some((flag) => flag.includes('envfile')) &&
  process.platform !== 'win32';

/** On the main thread: gives a `spawn` whose first worker is already under way. */
export function withHeadStart(spawn: Spawn): Spawn {
  if (!isWorthIt(process.argv.slice(2))) return spawn;
  const limits = readLimits();
  const resourceLimits = {
    maxYoungGenerationSizeMb: youngGenerationMib(limits, usualWorkers(limits)),
  };
  const usual = { name: 'worker 1', env: SHARE_ENV, resourceLimits } as const;
  let ahead: Worker | undefined;
  const giveUp = () => {
    void ahead?.terminate();
    ahead = undefined;
  };
  try {
    ahead = spawn({ ...usual, workerData: { isAhead: true } })
      .on('error', giveUp)
      .on('exit', giveUp);
  } catch {
    return spawn;
  }
  ahead.unref();
  setTimeout(giveUp, PATIENCE_MS).unref();
  return (options) => {
    const { workerData: data, ...rest } = options;
    const worker = ahead;
    if (!worker || !isDeepStrictEqual(rest, usual)) {
      if (rest.name === usual.name) giveUp();
      return spawn(options);
    }
    ahead = undefined;
    worker.ref();
    worker.postMessage(data);
    return worker;
  };
}

/** On a worker with a head start: waits until `workerData` is whole. */
export async function awaitWorkerData(): Promise<void> {
  if (parentPort && workerData?.isAhead)
    Object.assign(workerData, ...(await once(parentPort, 'message')));
}
