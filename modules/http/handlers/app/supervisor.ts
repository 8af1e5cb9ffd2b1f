// The main thread's side of an app: it keeps one copy of it running.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  postMessageToThread,
  threadId,
  type MessagePort,
  type Worker,
  type WorkerOptions,
} from 'node:worker_threads';
import {
  messageOf,
  readLimits,
  type LogFields,
  type Logger,
  type LogLevel,
} from '../../../../sdk/index.ts';

/** What the threads share about an app. */
export const Slot = {
  /** Counts the starts of its thread. It is 0 while the app is down. */
  run: 0,
  /** The last run that was ended for being stuck. */
  stuckRun: 1,
} as const;

export const HEARTBEAT_MS = 100;
const LOAD_MS = 60_000;
const STOP_MS = 5000;
/** The pause before a restart doubles, and is short again once the app has lasted for `healthy`. */
const BACK_OFF_MS = { first: 100, most: 30_000, healthy: 10_000 };

/** Where the threads that serve find an app. */
export interface AppAddress {
  readonly id: string;
  readonly supervisor: number;
  readonly state: Int32Array;
}

/** The app's end of a new link. */
export interface Caller {
  readonly port: MessagePort;
  readonly queues: Int32Array;
}

/** The `workerData` of an app's thread. */
export interface AppSetup {
  readonly app: string;
  readonly beats: Int32Array;
}

export type Order = Caller | 'stop';
export type Report = { level: LogLevel; message: string; fields: LogFields } | 'loaded';

/** A config that uses an app. */
interface User {
  readonly hangMs: number;
}

/** Ports cannot pass through a singleton's calls, so they come as messages to the thread. */
const supervised = new Map<string, (caller: Caller) => void>();

function onWorkerMessage(message: unknown): void {
  const { app, caller } = Object(message);
  if (typeof app === 'string' && caller?.port) (supervised.get(app) ?? refuse)(caller);
}

const refuse = ({ port }: Caller) => port.close();

/** Hands an app one end of a link, from any thread. If that fails, the other end closes. */
export function connect({ id, supervisor }: AppAddress, caller: Caller): void {
  if (supervisor === threadId) return onWorkerMessage({ app: id, caller });
  postMessageToThread(supervisor, { app: id, caller }, [caller.port]).catch(() => refuse(caller));
}

/** A leak should end the app before the system ends the server. */
function heapMegabytes(): number {
  const { bytes } = readLimits();
  return Math.min(bytes / 2 / 2 ** 20, 4096);
}

export class AppThread {
  readonly #name: string;
  readonly #spawn: (options: WorkerOptions) => Worker;
  readonly #log: Logger;
  readonly #users = new Set<User>();
  readonly #address: AppAddress;
  /** Resolves when the first start has succeeded or failed. */
  readonly #started = Promise.withResolvers<void>();
  #worker: Worker | undefined;
  #timer: NodeJS.Timeout | undefined;
  #runs = 0;
  #pause = 0;
  #loadedAt = Infinity;

  constructor(name: string, spawn: (options: WorkerOptions) => Worker, log: Logger) {
    const state = new Int32Array(new SharedArrayBuffer(8));
    this.#name = name;
    this.#spawn = spawn;
    this.#log = log.with({ app: name });
    this.#address = { id: randomUUID(), supervisor: threadId, state };
    if (supervised.size === 0) process.on('workerMessage', onWorkerMessage);
    supervised.set(this.#address.id, (caller) =>
      this.#worker ? this.#worker.postMessage(caller, [caller.port]) : refuse(caller),
    );
    this.#start();
  }

  async use(user: User, patience: Promise<void>): Promise<AppAddress> {
    this.#users.add(user);
    await Promise.race([this.#started.promise, patience]);
    return this.#address;
  }

  /** Returns whether it has other users. */
  release(user: User): boolean {
    this.#users.delete(user);
    return this.#users.size > 0;
  }

  async stop(): Promise<void> {
    supervised.delete(this.#address.id);
    if (supervised.size === 0) process.off('workerMessage', onWorkerMessage);
    const worker = this.#detach();
    if (!worker) return;
    worker.postMessage('stop' satisfies Order);
    const exited = new Promise((resolve) => worker.once('exit', () => resolve(true)));
    if (await Promise.race([exited, sleep(STOP_MS, false, { ref: false })])) return;
    this.#log.warn(`the app has not stopped within ${STOP_MS / 1000} s, and is ended`);
    void worker.terminate();
  }

  #start(): void {
    const beats = new Int32Array(new SharedArrayBuffer(4));
    this.#loadedAt = Infinity;
    let worker: Worker;
    try {
      worker = this.#worker = this.#spawn({
        name: `app ${this.#name}`,
        workerData: { app: this.#name, beats } satisfies AppSetup,
        resourceLimits: { maxOldGenerationSizeMb: heapMegabytes() },
      });
    } catch (error) {
      return this.#restart(`its thread does not start: ${messageOf(error)}`);
    }
    const end = (cause: string, stack?: unknown) =>
      this.#worker === worker && this.#restart(cause, stack);
    worker
      .on('message', (report: Report) => this.#hear(report))
      .on('error', (error) => end(messageOf(error), Object(error).stack))
      .on('exit', (status) => end(`it exited with status ${status}`));
    this.#publish(++this.#runs);
    this.#watch(beats);
  }

  #hear(report: Report): void {
    if (report === 'loaded') {
      this.#loadedAt = performance.now();
      this.#log.info('the app is loaded');
      this.#started.resolve();
    } else if (typeof report?.message === 'string' && typeof report.fields === 'object') {
      this.#log[report.level === 'error' ? 'error' : 'info'](report.message, report.fields);
    }
  }

  /** Counts checks rather than time, so that a suspended machine does not look like a stuck app. */
  #watch(beats: Int32Array): void {
    let [seen, silence] = [0, 0];
    this.#timer = setInterval(() => {
      const now = Atomics.load(beats, 0);
      silence = now === seen ? silence + HEARTBEAT_MS : 0;
      seen = now;
      // Its heart starts to beat when it has loaded.
      const limit = now === 0 ? LOAD_MS : Math.max(...[...this.#users].map(({ hangMs }) => hangMs));
      if (silence < limit) return;
      // While a debugger can attach, silence may be a breakpoint.
      if (process.features.inspector && process.getBuiltinModule('node:inspector').url()) return;
      Atomics.store(this.#address.state, Slot.stuckRun, this.#runs);
      const what = now === 0 ? 'it has not loaded within' : 'it has blocked its event loop for';
      this.#restart(`${what} ${limit / 1000} s`);
    }, HEARTBEAT_MS).unref();
  }

  #restart(error: string, stack?: unknown): void {
    const { first, most, healthy } = BACK_OFF_MS;
    const wasHealthy = performance.now() - this.#loadedAt > healthy;
    this.#pause = wasHealthy ? first : Math.min(Math.max(this.#pause * 2, first), most);
    const message = this.#loadedAt === Infinity ? 'the app failed to load' : 'the app has stopped';
    this.#log.error(message, { error, restart_in: this.#pause / 1000, stack });
    void this.#detach()?.terminate();
    this.#timer = setTimeout(() => this.#start(), this.#pause).unref();
    this.#started.resolve();
  }

  #detach(): Worker | undefined {
    const worker = this.#worker;
    this.#worker = undefined;
    clearTimeout(this.#timer);
    this.#publish(0);
    return worker;
  }

  #publish(run: number): void {
    Atomics.store(this.#address.state, Slot.run, run);
    Atomics.notify(this.#address.state, Slot.run);
  }
}
