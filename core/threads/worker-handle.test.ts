import { EventEmitter } from 'node:events';
import inspector from 'node:inspector';
import { expect, test, vi } from 'vitest';
import { allocateVitals, HEARTBEAT_MS, Vitals } from './vitals.ts';
import { WorkerHandle } from './worker-handle.ts';

/** A worker that beats once and then never again. `wait` lets seconds of checks go by. */
function silentWorker() {
  const terminate = vi.fn(async () => 0);
  const spawn = ({ workerData }) => {
    new Vitals(workerData.vitals, 1).beat();
    return Object.assign(new EventEmitter(), { terminate });
  };
  const handle = new WorkerHandle(spawn, { index: 1, vitals: allocateVitals() }, {});
  const wait = (seconds) => {
    for (let ms = 0; ms < seconds * 1000; ms += HEARTBEAT_MS) handle.checkHeartbeat();
  };
  return { handle, terminate, wait };
}

test('a worker outlives a long pause, and is watched again after it', async () => {
  const { handle, terminate, wait } = silentWorker();
  await handle.whilePaused(async () => wait(60));
  wait(5);
  expect(terminate).not.toHaveBeenCalled();
  wait(5);
  expect(terminate).toHaveBeenCalledOnce();
});

test('a pause that never ends does not keep a stuck worker for ever', () => {
  const { handle, terminate, wait } = silentWorker();
  void handle.whilePaused(() => new Promise(() => undefined));
  wait(299);
  expect(terminate).not.toHaveBeenCalled();
  wait(2);
  expect(terminate).toHaveBeenCalledOnce();
});

test('a worker that may be at a breakpoint is left alone', () => {
  using _ = vi.spyOn(inspector, 'url').mockReturnValue('ws://127.0.0.1:9229/id');
  const { terminate, wait } = silentWorker();
  wait(600);
  expect(terminate).not.toHaveBeenCalled();
});
