import { setTimeout as sleep } from 'node:timers/promises';
import { readLimits, type Config, type Host, type LoggingApp } from '../sdk/index.ts';
import type { Build } from './build.ts';
import { packConfig, type Parcel } from './config/parcel.ts';
import { MOST_WORKERS } from './config/root.ts';
import { createGeneration, mainContainer, type Container } from './container.ts';
import type { Generation } from './generation.ts';
import { Listeners } from './listeners/listeners.ts';
import { MemoryGovernor } from './memory/governor.ts';
import { usualWorkers, youngGenerationMib } from './memory/limits.ts';
import { TaskQueue } from './task-queue.ts';
import { Thread } from './thread.ts';
import { SharedCounters } from './threads/counters.ts';
import type { WorkerHandle } from './threads/worker-handle.ts';
import { Workers } from './threads/workers.ts';

/** How long a reload waits for the old config to go, before it leaves that to the background. */
const RETIRE_WAIT_MS = 100;
const UPKEEP_MS = 1000;
/** In a config of fewer characters, which is some 80 sites, deferring would save little. */
const LARGE_CONFIG = 64 * 1024;

/** Waits for all, so that nothing is still under way when the first failure is thrown. */
async function allOrFirstFailure(steps: Promise<unknown>[]): Promise<void> {
  const failed = (await Promise.allSettled(steps)).find((step) => step.status === 'rejected');
  if (failed) throw failed.reason;
}

/** Takes configs through their lifecycle on all threads at once, and keeps the workers running. */
export class Supervisor {
  readonly thread: Thread;
  readonly workers: Workers;
  readonly listeners: Listeners;
  readonly #services: Container;
  /** Whether the server is a program of its own, and not a guest in that of a test or an app. */
  readonly #ownsProcess: boolean;
  /** A plugin counts on being provisioned on every thread at load. */
  readonly #hasPlugins: boolean;
  readonly #whyNoWorkers: string | undefined;
  readonly #retiring = new Set<Promise<boolean>>();
  #active?: { generation: Generation; text: string; parcel: Parcel };
  #lastNumber = 0;
  readonly #queue = new TaskQueue();
  /** Started ahead of the first config. */
  #early: WorkerHandle[] = [];
  #reserveStart?: Promise<void>;
  #upkeep?: NodeJS.Timeout;
  #governor?: MemoryGovernor;

  constructor(host: Host, build: Build, logging?: LoggingApp, isGuest = false) {
    this.#services = mainContainer(host, build, logging);
    this.thread = this.#services.resolve(Thread);
    this.workers = this.#services.resolve(Workers);
    this.listeners = this.#services.resolve(Listeners);
    this.workers.onDeath = (worker, cause) => this.#mourn(worker, cause);
    this.workers.onLoad = () => this.#onLoad();
    this.#hasPlugins = build.plugins.some(({ standard }) => !standard);
    this.#whyNoWorkers = build.whyNoWorkers;
    this.#ownsProcess = build.spawnWorker !== undefined && !isGuest;
  }

  get active() {
    return this.#active;
  }

  /** Runs `change` after all earlier ones. `swap` and `shutDown` must be called this way. */
  inTurn<T>(change: () => Promise<T>): Promise<T> {
    return this.#queue.run(change);
  }

  /** A config on the main thread alone, not yet provisioned. */
  prepare(text: string, source?: Config): Generation {
    const json: unknown = JSON.parse(text);
    return createGeneration(this.#services, { number: ++this.#lastNumber, json, source });
  }

  /** Lets a worker load its code while the first config is adapted. */
  startEarly(): void {
    if (this.#active || !this.listeners.canShare) return;
    this.#early.push(...this.workers.fill(1, usualWorkers(readLimits())));
  }

  /** Runs work on the text of a config, with heaps that suit its size. */
  whileLoading<T>(text: string, work: () => Promise<T>): Promise<T> {
    return this.#governor?.whileLoading(text.length, work) ?? work();
  }

  /** Switches all threads to a config, or leaves them as they were. */
  async swap(text: string, source: Config): Promise<void> {
    await this.whileLoading(text, () => this.#swap(text, source));
    // Not before, since once a flag of V8 has changed, Node compiles its modules without its cache.
    if (this.#ownsProcess) this.#governor ??= new MemoryGovernor(this.workers, readLimits());
  }

  async #swap(text: string, source: Config): Promise<void> {
    // The reserve could not be started during the load, should the one worker get stuck then.
    if (this.#active?.generation.scope.workerAddresses.size) await this.#startReserve();
    const generation = this.prepare(text, source);
    const config = generation.scope.tree.root;
    const most = this.#workerCount(config);
    const added = await this.#takeEarly(most);
    let count = this.#mayHoldReserve(config, text) ? Math.min(most, 1) : most;
    // New workers load their code while the main thread provisions.
    added.push(...this.workers.fill(count, most));
    const { number, counters } = generation.scope;
    if (text.length >= LARGE_CONFIG) generation.scope.deferrable = [];
    let parcel: Parcel = { pieces: [] };
    try {
      await generation.provision();
      if (generation.scope.readsAtLoad) count = most;
      // A worker that was already stuck or dying is no fault of this config.
      await this.workers.confirm(({ calls }) => calls.ping());
      added.push(...this.workers.fill(count, most));
      const { all } = this.workers;
      if (all.length > 0) parcel = packConfig(text, generation.scope.deferrable?.splice(0) ?? []);
      await allOrFirstFailure(all.map(({ calls }) => calls.provision(number, parcel, counters)));
      await generation.start();
      await allOrFirstFailure(all.map(({ calls }) => calls.start(number)));
    } catch (error) {
      await this.#stop(generation);
      await this.#dispose(generation);
      await this.workers.dismiss(added);
      this.listeners.settle();
      throw generation.root.placed(error);
    }

    const previous = this.#active?.generation;
    await this.workers.each((worker) => this.#activate(worker, number, count, count < most));
    this.#active = { generation, text, parcel };
    this.workers.wanted = count;
    this.workers.reserve = most - count;
    this.workers.failing = false;
    generation.activate();
    this.#upkeep ??= setInterval(() => this.#tendIfNeeded(), UPKEEP_MS).unref();
    if (previous) await this.#stop(previous);
    this.listeners.settle();
    if (previous) await Promise.race([this.#dispose(previous), sleep(RETIRE_WAIT_MS)]);
  }

  /** Resolves to whether every module of the active config ended without a failure. */
  async shutDown(): Promise<boolean> {
    const generation = this.#active?.generation;
    clearInterval(this.#upkeep);
    this.#governor?.stop();
    this.#governor = undefined;
    this.#active = undefined;
    if (generation) await this.#stop(generation);
    this.listeners.settle();
    const [clean = true] = await Promise.all([
      generation && this.#dispose(generation),
      ...this.#retiring,
    ]);
    await this.workers.dismiss(this.workers.all);
    return clean;
  }

  #workerCount(config: unknown): number {
    const count: unknown = Object(config).workers;
    // The schema has not been checked yet. It refuses the config if this is not a valid count.
    const valid = typeof count === 'number' && count <= MOST_WORKERS;
    const wanted = valid ? count : usualWorkers(readLimits());
    if (wanted === 0 || this.listeners.canShare) return wanted;
    const hint = this.#whyNoWorkers;
    if (valid && hint) this.thread.log.warn('the main thread serves alone', { hint });
    else if (this.#ownsProcess && (valid || process.platform !== 'win32')) {
      this.thread.log.warn(
        'the main thread serves alone, since threads cannot share a socket here',
        {
          hint: 'workers need Linux or macOS, and a Node that has node:ffi',
        },
      );
    }
    return 0;
  }

  /** The workers that were started early, if they suit a config that has `most`. */
  async #takeEarly(most: number): Promise<WorkerHandle[]> {
    const [early, limits] = [this.#early.splice(0), readLimits()];
    const sizeFor = (count: number) => youngGenerationMib(limits, count);
    if (most > 0 && sizeFor(most) === sizeFor(usualWorkers(limits))) return early;
    await this.workers.dismiss(early);
    return [];
  }

  /** Whether one worker will do until there is load. With a large config, more would come too late. */
  #mayHoldReserve(config: unknown, text: string): boolean {
    if (!this.#ownsProcess || this.#hasPlugins || this.workers.wanted > 1) return false;
    const isExplicit = typeof Object(config).workers === 'number';
    return !isExplicit && text.length < LARGE_CONFIG && !text.includes('{file.');
  }

  async #onLoad(): Promise<void> {
    if (this.workers.reserve > 0)
      this.#reserveStart ??= this.inTurn(() => this.#startReserve()).finally(
        () => (this.#reserveStart = undefined),
      );
    await this.#reserveStart;
  }

  async #startReserve(): Promise<void> {
    const { workers } = this;
    if (workers.reserve === 0) return;
    workers.wanted += workers.reserve;
    workers.reserve = 0;
    await (this.#governor?.whileStartingThreads(() => this.#tend()) ?? this.#tend());
  }

  async #activate(
    worker: WorkerHandle,
    config: number,
    count: number,
    hasReserve: boolean,
  ): Promise<void> {
    await worker.calls.activate(config, worker.index <= count, hasReserve);
    worker.ready = true;
  }

  async #stop(generation: Generation): Promise<void> {
    const { number } = generation;
    await Promise.all([this.workers.each(({ calls }) => calls.stop(number)), generation.stop()]);
  }

  /** The main thread cleans up last, because its singletons serve the workers' last requests. */
  #dispose(generation: Generation): Promise<boolean> {
    const onWorkers = this.workers.each(({ calls }) => calls.dispose(generation.number));
    const done: Promise<boolean> = Promise.all([onWorkers, generation.drain()])
      .then(async ([clean]) => (await generation.cleanup()) && !clean.includes(false))
      .finally(() => {
        this.#retiring.delete(done);
        this.#governor?.collect();
      });
    this.#retiring.add(done);
    return done;
  }

  #mourn(worker: WorkerHandle, cause: string): void {
    this.thread.log.error('a worker ended and will be replaced', { worker: worker.index, cause });
    for (const { counters } of this.thread.scopes.values()) {
      for (const memory of counters.values()) new SharedCounters(memory, worker.index).releaseAll();
    }
    // One that never came up is tried again by the upkeep, and so not in a tight loop.
    if (!worker.ready) return;
    void this.#onLoad();
    this.#tendIfNeeded();
  }

  #tendIfNeeded(): void {
    const { all, wanted } = this.workers;
    const serving = all.filter((worker) => worker.index <= wanted);
    if (serving.length < wanted || this.workers.spare().length > 0) {
      void this.inTurn(() => this.#tend());
    }
  }

  /** Replaces the workers that are missing, and ends those that are no longer needed. */
  async #tend(): Promise<void> {
    if (!this.#active) return;
    const { generation, parcel } = this.#active;
    const { number, counters } = generation.scope;
    for (const worker of this.workers.spare()) {
      for (const each of this.thread.scopes.keys()) {
        await this.workers.each(
          ({ calls }) => calls.stop(each).then(() => calls.dispose(each)),
          [worker],
        );
      }
      await this.workers.dismiss([worker]);
    }
    const { wanted, reserve } = this.workers;
    const attempt = async (worker: WorkerHandle, step: () => Promise<void>) => {
      try {
        await step();
        return [worker];
      } catch (error) {
        this.workers.failing = true;
        this.thread.log.error('a new worker failed to start', { worker: worker.index, error });
        await this.workers.dismiss([worker]);
        return [];
      }
    };
    const start = ({ calls }: WorkerHandle) =>
      calls.provision(number, parcel, counters).then(() => calls.start(number));
    const activate = async (worker: WorkerHandle) => {
      await this.#activate(worker, number, wanted, reserve > 0);
      this.workers.failing = false;
    };
    const added = this.workers.fill(wanted, wanted + reserve);
    const started = await Promise.all(added.map((each) => attempt(each, () => start(each))));
    // Together, or the first would take all the clients that wait.
    await Promise.all(started.flat().map((each) => attempt(each, () => activate(each))));
    this.thread.acceptor?.refresh();
  }
}
