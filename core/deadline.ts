import type { Logger } from '../sdk/index.ts';

const WARN_AFTER_MS = 10_000;
const MOST_MINUTES = 5;

/**
 * Reloads and stops wait for one another, so a plugin's step that never ends would block them all
 * without a word. This names the step while it is slow, and fails it in the end.
 */
export function withDeadline<T>(step: string, result: T, log: Logger): T | Promise<Awaited<T>> {
  if (!(result instanceof Promise)) return result;
  const overdue = Promise.withResolvers<never>();
  const warn = () => log.warn(`still waiting for this plugin's ${step}`);
  const fail = () => overdue.reject(new Error(`${step} did not finish in ${MOST_MINUTES} minutes`));
  const timers = [setTimeout(warn, WARN_AFTER_MS), setTimeout(fail, MOST_MINUTES * 60_000)];
  return Promise.race([result, overdue.promise]).finally(() => timers.forEach(clearTimeout));
}
