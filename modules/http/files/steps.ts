// Like async functions, but synchronous for as long as nothing has to be waited for: the disk
// answers at once, while another file system may not.
import type { MaybePromise } from '../../../sdk/index.ts';

/** Work that yields the promises it waits for. Call it with `yield*`, or with `run`. */
export type Steps<T> = Generator<Promise<unknown>, T, unknown>;

/** `yield* wait(value)` stands for `await value`. */
export function* wait<T>(value: MaybePromise<T>): Steps<T> {
  // `run` sends back what the promise resolved to.
  return value instanceof Promise ? ((yield value) as T) : value;
}

export function run<T>(steps: Steps<T>): MaybePromise<T> {
  const first = steps.next();
  return first.done ? first.value : finish(steps, first);
}

async function finish<T>(steps: Steps<T>, step: IteratorResult<Promise<unknown>, T>): Promise<T> {
  while (!step.done) {
    step = await step.value.then(
      (value) => steps.next(value),
      (error) => steps.throw(error),
    );
  }
  return step.value;
}
