import type { MaybePromise, TemplateJob } from '../../../../sdk/index.ts';
import { MOST_DEPTH, MOST_MILLISECONDS, MOST_STEPS } from './limits.ts';

const INTERRUPTION = new Error('the template has to wait');

/**
 * The rendering of one response. Templates run synchronously. When one needs something that takes
 * time, it is interrupted, and run again from the top once that is there. Whatever has an effect or
 * may differ between runs goes through `once`, so that each run takes the same course.
 */
export class Rendering {
  readonly job: TemplateJob;
  readonly #journal: PromiseSettledResult<unknown>[] = [];
  #position = 0;
  #waitingFor: Promise<unknown> | undefined;
  #depth = 0;
  #steps = 0;
  #timeLeft = MOST_MILLISECONDS;
  #deadline = 0;

  constructor(job: TemplateJob) {
    this.job = job;
  }

  run(render: () => string): MaybePromise<string> {
    this.#position = this.#depth = this.#steps = 0;
    this.#deadline = performance.now() + this.#timeLeft;
    try {
      const output = render();
      if (!this.#waitingFor) return output;
    } catch (error) {
      if (!this.#waitingFor) throw error;
    }
    this.#timeLeft = this.#deadline - performance.now();
    return this.#waitingFor.then(() => {
      this.#waitingFor = undefined;
      this.job.request.signal.throwIfAborted();
      return this.run(render);
    });
  }

  /** The outcome of `effect`, which happens only in the first run that gets here. */
  once<T>(effect: () => MaybePromise<T>): T {
    if (this.#waitingFor) throw INTERRUPTION;
    const earlier = this.#journal[this.#position++];
    if (earlier?.status === 'rejected') throw earlier.reason;
    // The same course leads to the same effect at each position.
    if (earlier) return earlier.value as T;
    let value;
    try {
      value = effect();
    } catch (reason) {
      this.#journal.push({ status: 'rejected', reason });
      throw reason;
    }
    if (value instanceof Promise) {
      return this.#interrupt(Promise.allSettled([value]).then((all) => this.#journal.push(...all)));
    }
    this.#journal.push({ status: 'fulfilled', value });
    return value;
  }

  /** A library from `onFirstUse`. */
  need<T>(library: () => MaybePromise<T>): T {
    const loaded = library();
    return loaded instanceof Promise ? this.#interrupt(loaded) : loaded;
  }

  /** Counts a loop turn or a call. */
  step(): void {
    if (++this.#steps > MOST_STEPS) throw new Error(`the template takes over ${MOST_STEPS} steps`);
    if (this.#steps % 64 === 0 && performance.now() > this.#deadline) {
      throw new Error(`the template runs for over ${MOST_MILLISECONDS} ms`);
    }
  }

  /** Runs a template inside another. */
  nested<T>(work: () => T): T {
    this.step();
    if (++this.#depth > MOST_DEPTH) throw new Error(`templates nest over ${MOST_DEPTH} deep`);
    try {
      return work();
    } finally {
      this.#depth--;
    }
  }

  #interrupt(promise: Promise<unknown>): never {
    this.#waitingFor ??= promise;
    throw INTERRUPTION;
  }
}
