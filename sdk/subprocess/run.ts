import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../errors.ts';
import type { Logger } from '../logging.ts';
import { Descendants } from './descendants.ts';
import { eachLine } from './lines.ts';
import { timerDelay } from '../units.ts';

/** Where an output of a command goes: to the log line by line, nowhere, or to a descriptor. */
export type SubprocessOutput = 'log' | 'ignore' | number;

/** Options of `runSubprocess`. Times are in milliseconds. */
export interface SubprocessOptions {
  /** Takes the entry `process started`, and an entry `output` with the `text` of each line. */
  readonly log: Logger;
  /** The server's working folder by default. */
  readonly cwd?: string;
  /** Variables besides the server's own. */
  readonly env?: Readonly<Record<string, string>>;
  /** Whom to run as, on Unix. */
  readonly user?: { readonly uid: number; readonly gid: number };
  /** `log` by default. */
  readonly stdout?: SubprocessOutput;
  /** `log` by default. */
  readonly stderr?: SubprocessOutput;
  /** Stops the command. */
  readonly signal?: AbortSignal;
  /** Stops the command after this long. No limit by default. */
  readonly timeout?: number;
  /** What asks it to stop. SIGTERM by default. */
  readonly stopSignal?: NodeJS.Signals;
  /** How long it has to stop before it is killed. 10 s by default. */
  readonly gracePeriod?: number;
  /** If the command ends by itself, what it has put in another process group goes on running. */
  readonly keepDaemons?: boolean;
}

/** How a command has ended. */
export interface SubprocessResult {
  /** Undefined if it never started, was stopped, or died of a signal. */
  readonly exitCode?: number;
  /** What went wrong, such as `exited with status 2`. Undefined on success. */
  readonly failure?: string;
}

const LAST_OUTPUT_WAIT = 500;

/** What a service manager says to the server alone. */
const NOT_INHERITED = { NOTIFY_SOCKET: undefined, LISTEN_FDS: undefined, LISTEN_PID: undefined };

async function launch([file = '', ...args]: readonly string[], options: SubprocessOptions) {
  const { log, cwd, env, user, stdout = 'log', stderr = 'log' } = options;
  // The system reports a missing folder as it does a missing program.
  if (cwd && !existsSync(cwd)) throw new Error(`the folder ${cwd} does not exist`);
  const child = spawn(file, args, {
    cwd,
    env: { ...process.env, ...NOT_INHERITED, ...env },
    ...user,
    stdio: ['ignore', stdout === 'log' ? 'pipe' : stdout, stderr === 'log' ? 'pipe' : stderr],
    detached: process.platform !== 'win32',
    windowsHide: true,
  });
  await once(child, 'spawn');
  log.info('process started', { pid: child.pid });
  return child;
}

/** Resolves when both outputs are closed. */
function logOutput(child: ChildProcess, log: Logger): Promise<unknown> {
  const streams = (['stdout', 'stderr'] as const).map((stream) => {
    // Pipes to a child are sockets. One that a daemon keeps open must not keep the server alive.
    const pipe = (child[stream] as Socket | null)?.unref();
    return pipe && eachLine(pipe, (text) => log.info('output', { stream, text }));
  });
  return Promise.allSettled(streams);
}

/** Resolves to the reason for stopping the command, if one comes before it exits. */
function interruption(child: ChildProcess, { signal, timeout }: SubprocessOptions) {
  const { promise, resolve } = Promise.withResolvers<string | undefined>();
  const stop = () => resolve('was stopped');
  const timer = timeout && setTimeout(resolve, timerDelay(timeout), 'timed out');
  if (signal?.aborted) stop();
  signal?.addEventListener('abort', stop);
  child.once('exit', () => resolve(undefined));
  return promise.finally(() => {
    clearTimeout(timer);
    signal?.removeEventListener('abort', stop);
  });
}

/**
 * Runs a program with its arguments, without a shell. Resolves when it has ended, and so has what it
 * started; it never rejects. On Unix they also end if the server is killed. Use it on the main thread.
 */
export async function runSubprocess(
  command: readonly string[],
  options: SubprocessOptions,
): Promise<SubprocessResult> {
  const { log, signal, stopSignal = 'SIGTERM', gracePeriod = 10_000, keepDaemons } = options;
  if (signal?.aborted) return { failure: 'was stopped' };
  let child;
  try {
    child = await launch(command, options);
  } catch (error) {
    const isMissing = Object(error).code === 'ENOENT';
    const cause = isMissing ? `the program ${command[0]} was not found` : messageOf(error);
    return { failure: `could not start: ${cause}` };
  }
  const output = logOutput(child, log);
  const descendants = new Descendants(child, stopSignal, gracePeriod);

  const reason = await interruption(child, options);
  if (keepDaemons && !reason) descendants.releaseDaemons();
  if (!(await descendants.end())) log.warn('killed a process that did not stop in time');
  await Promise.race([output, sleep(LAST_OUTPUT_WAIT)]);

  const { exitCode, signalCode } = child;
  if (reason || exitCode === null) return { failure: reason ?? `was ended by ${signalCode}` };
  return exitCode === 0 ? { exitCode } : { exitCode, failure: `exited with status ${exitCode}` };
}
