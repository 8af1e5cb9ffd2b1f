import { setImmediate } from 'node:timers/promises';

/** How long the work on a config may keep requests waiting. */
const SLICE_MS = 8;

/** Cuts long work into slices, between which the thread serves. */
export class Pace {
  #sliceEnd = 0;

  /** A promise to wait for, if the present slice is used up. */
  pause(): Promise<void> | undefined {
    if (performance.now() <= this.#sliceEnd) return undefined;
    return setImmediate().then(() => {
      this.#sliceEnd = performance.now() + SLICE_MS;
    });
  }
}
