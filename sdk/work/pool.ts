// The threads that take work which cannot be sliced. Each thread of the server has a pool of its
// own, which is empty until it is needed. A pool thread imports the file that defines a task, and so
// comes to know the task.
import { setTimeout as sleep } from 'node:timers/promises';
import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { messageOf } from '../errors.ts';
import { HttpError } from '../http/error.ts';
import { readLimits } from '../limits.ts';
import type { MaybePromise } from '../module.ts';
import type { WorkOwner } from './owner.ts';
import { WorkQueue } from './queue.ts';
import { definedThread, defineThread } from './thread.ts';

const MEMORY = readLimits().bytes;
/** A thread takes some 15 MiB before it has done anything. */
const MOST_THREADS = MEMORY < 512 * 2 ** 20 ? 1 : 2;
/** A thread costs memory, so a task waits this long for a busy one before another is started. */
const PATIENCE_MS = 500;
/** An idle thread ends after so many checks, or at the first that finds memory short. */
const IDLE = { share: 0.75, checks: 40, checkMs: 250 };
/** With this share of the memory in use, a new thread waits for up to so many checks. */
const PEAK = { share: 0.85, checks: 30, checkMs: 100 };
const isUsed = (share: number) => process.memoryUsage.rss() > MEMORY * share;
/** How often a task's time is counted. */
const TICK_MS = 50;
/** A task that nobody wants may go on for this long, since a new thread would cost more. */
const GRACE_MS = 250;
/** For a thread's heap: a quarter of the memory, and at most 512 MiB. */
const MOST_HEAP_BYTES = Math.min(MEMORY, 2 ** 31) / 4;

/** What a task is, and how long it may take. */
export interface TaskOptions {
  /** `import.meta.url` of the file that defines the task. */
  readonly url: string;
  /** Names the work in errors, such as `converting Markdown`. No two tasks of a build share it. */
  readonly what: string;
  /** After this many milliseconds of work its thread is ended, and the task fails. */
  readonly timeout: number;
}

/** One call of a task. */
export interface TaskCall {
  readonly owner?: WorkOwner;
  /** Calls with the same key share one run while it is under way. */
  readonly key?: string;
  /** Answers what the task asks, on the calling thread. The task's time stands still meanwhile. */
  answer?(question: unknown): unknown;
}

type TaskBody<Input, Output> = (
  input: Input,
  ask: (question: unknown) => unknown,
) => MaybePromise<Output>;

type Order = TaskOptions & { readonly input: unknown };
type Outcome = { value: unknown } | { message: string; status?: number };
type Report = Outcome | { question: unknown };

/** What a pool thread is doing, in the one number that it shares with its owner. */
const WAITING = 0;
const WORKING = 1;

/** Sends what `work` comes to. Of an error, its message and status get across. */
async function sendOutcome(
  port: { postMessage(outcome: Outcome): void },
  work: () => unknown,
): Promise<void> {
  try {
    port.postMessage({ value: await work() });
  } catch (error) {
    const status = error instanceof HttpError ? error.status : undefined;
    port.postMessage({ message: messageOf(error), status });
  }
}

function valueOf(outcome: Outcome): unknown {
  if ('value' in outcome) return outcome.value;
  const { status, message } = outcome;
  throw status ? new HttpError(status, message) : new Error(message);
}

const startThread = defineThread(
  { url: import.meta.url, name: 'pool', resourceLimits: { maxYoungGenerationSizeMb: 12 } },
  serve,
);

/** While a debugger can attach, a task may be standing at a breakpoint. */
const mayBePaused = () => process.execArgv.some((flag) => flag.startsWith('--inspect'));

const threads = new Set<PoolThread>();
/** Wakes the task that waits for a busy thread. */
let onFree: (() => void) | undefined;

class PoolThread {
  isBusy = false;
  readonly #state = new Int32Array(new SharedArrayBuffer(4));
  readonly #worker = startThread(this.#state);
  /** What one task has left in the heap must not count against the next. */
  #isBloated = false;
  #idleTimer: NodeJS.Timeout | undefined;
  #onReport: ((report: Report) => void) | undefined;

  constructor() {
    threads.add(this);
    this.#worker
      .on('message', (report: Report) => this.#onReport?.(report))
      .on('error', (error) => this.#end(messageOf(error)))
      .on('exit', () => this.#end('its thread has ended'));
  }

  async run(order: Order, { signal }: WorkOwner, answer: TaskCall['answer']): Promise<unknown> {
    const { promise, resolve } = Promise.withResolvers<Outcome>();
    this.isBusy = true;
    clearInterval(this.#idleTimer);
    this.#onReport = (report) =>
      'question' in report ? void this.#reply(() => answer?.(report.question)) : resolve(report);
    // Counting ticks leaves out the start of the thread, its questions, and a suspended machine.
    let [worked, unwanted] = [0, 0];
    const clock = setInterval(() => {
      if (Atomics.load(this.#state, 0) === WORKING && !mayBePaused()) worked += TICK_MS;
      if (signal?.aborted) unwanted += TICK_MS;
      if (worked > order.timeout) this.#end(`${order.what} runs for over ${order.timeout} ms`);
      else if (unwanted > GRACE_MS) this.#end('its client has left');
      else void this.#checkHeap(order);
    }, TICK_MS);
    try {
      this.#worker.postMessage(order);
      return valueOf(await promise);
    } finally {
      clearInterval(clock);
      this.#worker.unref();
      this.#onReport = undefined;
      if (this.#isBloated) this.#end('it is bloated');
      else this.#rest();
      this.isBusy = false;
      onFree?.();
    }
  }

  #rest(): void {
    let checks = 0;
    this.#idleTimer = setInterval(() => {
      if (++checks < IDLE.checks && !isUsed(IDLE.share)) return;
      clearInterval(this.#idleTimer);
      this.#end('it is idle');
    }, IDLE.checkMs).unref();
  }

  /** V8's own limit is no use: one large allocation beyond it ends the whole process. */
  async #checkHeap({ what }: Order): Promise<void> {
    const heap = await this.#worker.getHeapStatistics().catch(() => undefined);
    const size = heap?.used_heap_size ?? 0;
    this.#isBloated ||= size > MOST_HEAP_BYTES / 2;
    if (size <= MOST_HEAP_BYTES) return;
    this.#end(`${what} takes over ${Math.round(MOST_HEAP_BYTES / 2 ** 20)} MiB of memory`);
  }

  async #reply(work: () => unknown): Promise<void> {
    await sendOutcome(this.#worker, work);
    Atomics.store(this.#state, 0, WORKING);
    Atomics.notify(this.#state, 0);
  }

  #end(message: string): void {
    threads.delete(this);
    this.#onReport?.({ message });
    void this.#worker.terminate();
  }
}

const freeThread = () => threads.values().find(({ isBusy }) => !isBusy);

async function runOnThread(order: Order, owner: WorkOwner, answer: TaskCall['answer']) {
  if (threads.size > 0 && !freeThread()) {
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout((onFree = resolve), PATIENCE_MS);
    await promise;
    clearTimeout(timer);
    owner.signal?.throwIfAborted();
  }
  // A peak, such as that of a reload, soon passes, and a new thread on top of it may be too much.
  for (let turn = 0; turn < PEAK.checks && !freeThread() && isUsed(PEAK.share); turn++) {
    await sleep(PEAK.checkMs);
    owner.signal?.throwIfAborted();
  }
  return (freeThread() ?? new PoolThread()).run(order, owner, answer);
}

const queue = new WorkQueue({ what: 'tasks for the thread pool', concurrency: MOST_THREADS });
const bodies = new Map<string, TaskBody<never, unknown>>();

/**
 * Declares work that runs on another thread, with a deadline, and gives the function that calls it.
 * Call it at the top level of an ES module, which the other thread imports too. Input and output
 * are copied as by `structuredClone`. `ask` blocks until the caller's `answer` has replied.
 *
 * A thread is started when it is needed, and ends after 10 idle seconds, or sooner if memory is
 * short. Calls wait as in a `WorkQueue`, and a task is stopped when its owners have all left, or its
 * heap passes a quarter of the memory or 512 MiB.
 *
 * @example
 * const minify = defineTask(
 *   { url: import.meta.url, what: 'minifying CSS', timeout: 5000 },
 *   async (css: string) => (await import('csso')).minify(css).css,
 * );
 * response.end(await minify(css, { owner: ownerOf(request) }));
 */
export function defineTask<Input, Output>(
  options: TaskOptions,
  body: TaskBody<Input, Output>,
): (input: Input, call?: TaskCall) => Promise<Output> {
  if (definedThread && bodies.has(options.what)) {
    throw new Error(`two tasks are called "${options.what}"`);
  }
  bodies.set(options.what, body);
  return (input, { owner, key, answer } = {}) =>
    queue.run(
      (owners) => runOnThread({ ...options, input }, owners, answer),
      owner,
      key === undefined ? undefined : `${options.what} ${key}`,
      // What comes back is a copy of what `body` gave.
    ) as Promise<Output>;
}

function serve(state: Int32Array, port: MessagePort): void {
  function ask(question: unknown): unknown {
    Atomics.store(state, 0, WAITING);
    port.postMessage({ question });
    while (Atomics.load(state, 0) === WAITING) Atomics.wait(state, 0, WAITING);
    return valueOf(receiveMessageOnPort(port)?.message);
  }
  async function perform({ url, what, input }: Order): Promise<unknown> {
    if (!bodies.has(what)) await import(url);
    const body = bodies.get(what);
    if (!body) throw new Error(`${what} is not defined at the top level of ${url}`);
    Atomics.store(state, 0, WORKING);
    try {
      // The caller's types have made sure that the input fits.
      return await body(input as never, ask);
    } finally {
      Atomics.store(state, 0, WAITING);
    }
  }
  port.on('message', (order: Order) => void sendOutcome(port, () => perform(order)));
}
