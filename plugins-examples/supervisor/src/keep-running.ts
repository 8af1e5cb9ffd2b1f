import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  formatDuration,
  messageOf,
  runSubprocess,
  type Logger,
  type SubprocessOutput,
  type SubprocessResult,
} from 'tsddy/sdk';
import type { Output } from './config.ts';
import type { Program } from './program.ts';

const FIRST_DELAY = 1000;
const LONGEST_DELAY = 5 * 60_000;
const STABLE_AFTER = 10 * 60_000;
const PLACES = { log: 'log', null: 'ignore', stdout: 1, stderr: 2 } as const;

/**
 * The wait before a restart: none at first and after a long run, then 1 s and doubling. A worker
 * that ends on purpose every so often has not failed, and is only kept from spinning.
 */
export function nextDelay(previous: number | undefined, uptime: number, failed = true): number {
  if (previous === undefined || uptime >= (failed ? STABLE_AFTER : FIRST_DELAY)) return 0;
  if (!failed) return FIRST_DELAY;
  return Math.min(Math.max(previous * 2, FIRST_DELAY), LONGEST_DELAY);
}

async function runOnce(
  program: Program,
  log: Logger,
  signal: AbortSignal,
): Promise<SubprocessResult> {
  await using files = new AsyncDisposableStack();
  const placeOf = async ({ type, file = '' }: Output): Promise<SubprocessOutput> =>
    type === 'file' ? files.use(await open(file, 'a', 0o640)).fd : PLACES[type];
  try {
    const [stdout, stderr] = [await placeOf(program.stdout), await placeOf(program.stderr)];
    return await runSubprocess(program.command, { ...program, stdout, stderr, log, signal });
  } catch (error) {
    return { failure: `could not start: ${messageOf(error)}` };
  }
}

/** Runs a program again and again, as its policy says, until `signal` stops it. Never rejects. */
export async function keepRunning(program: Program, log: Logger, signal: AbortSignal) {
  const { restartPolicy } = program;
  let delay: number | undefined;
  while (!signal.aborted) {
    const started = performance.now();
    const { failure } = await runOnce(program, log, signal);
    if (signal.aborted) return log.info('process stopped');

    const restarts = restartPolicy === 'always' || (restartPolicy === 'on_failure' && failure);
    delay = nextDelay(delay, performance.now() - started, Boolean(failure));
    const fields = { restart_in: restarts ? formatDuration(delay) : 'never' };
    if (failure) log.error('process failed', { error: failure, ...fields });
    else log.info('process exited', fields);
    if (!restarts) return;
    await sleep(delay, undefined, { signal }).catch(() => undefined);
  }
}
