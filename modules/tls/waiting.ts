import { timerDelay } from '../../sdk/index.ts';

/** Waits for `work`, but no longer than `limit` milliseconds. The work itself goes on. */
export async function waitAtMost(limit: number, work: Promise<unknown>): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const timer = setTimeout(resolve, limit);
  await Promise.race([work, promise]).finally(() => clearTimeout(timer));
}

/** Runs `task` again and again, `interval` after each end, until `signal` aborts. It must not reject. */
export function repeat(interval: number, signal: AbortSignal, task: () => unknown): void {
  const timer = setTimeout(run, timerDelay(interval)).unref();
  signal.addEventListener('abort', () => clearTimeout(timer), { once: true });
  async function run(): Promise<void> {
    if (!signal.aborted) await task();
    if (!signal.aborted) timer.refresh();
  }
}
