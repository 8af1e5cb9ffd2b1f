import { FairQueue, type WorkOwner } from './owner.ts';

/** How much of each turn of the event loop goes to sliced work, all of it together. */
const SLICE_MS = 5;

const waiting = new FairQueue<() => void>();
/** Zero while no slice is open. */
let sliceEnd = 0;

function openSlice(): void {
  sliceEnd = performance.now() + SLICE_MS;
  setImmediate(nextTurn);
}

async function nextTurn(): Promise<void> {
  sliceEnd = 0;
  if (waiting.size === 0) return;
  openSlice();
  do {
    waiting.shift()?.();
    // A tick that is asked for by a microtask comes when the woken work has reached its next wait.
    await Promise.resolve();
    await new Promise((resolve) => process.nextTick(resolve));
  } while (waiting.size > 0 && performance.now() < sliceEnd);
}

/**
 * Call it between the steps of long work. It gives undefined while the thread has time left in this
 * turn of its event loop, and otherwise a promise to wait for, so that other requests are served
 * first. That promise rejects if the owner's signal has aborted, which drops the work.
 *
 * @example
 * const owner = ownerOf(request);
 * for (const row of rows) {
 *   response.write(format(row));
 *   await shareThread(owner);
 * }
 */
export function shareThread(owner?: WorkOwner): Promise<void> | undefined {
  if (sliceEnd === 0) return void openSlice();
  if (performance.now() < sliceEnd) return undefined;
  const signal = owner?.signal;
  return new Promise((resolve, reject) => {
    waiting.push(() => (signal?.aborted ? reject(signal.reason) : resolve()), owner?.client);
  });
}
