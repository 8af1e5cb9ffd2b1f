import type { MetricSnapshot } from '../../sdk/index.ts';
import { sumMetrics } from '../metrics.ts';
import { QueueFullError, ThreadGoneError } from './rpc.ts';
import { HEARTBEAT_MS } from './vitals.ts';
import type { WorkerHandle } from './worker-handle.ts';

/** The workers of a server: how many there are, and calls to all of them. */
export class Workers {
  /** How many take connections. One beyond that number is kept until its connections have closed. */
  wanted = 0;
  /** How many more are wanted as soon as there is load. */
  reserve = 0;
  /** Whether the last attempt to replace a worker failed. */
  failing = false;
  /** Hears of each worker that has ended without being dismissed. */
  onDeath?: (worker: WorkerHandle, cause: string) => void;
  /** Hears that the workers are busy or stuck, and resolves when the reserve has been started. */
  onLoad?: () => Promise<void>;
  readonly #spawn: (index: number, count: number) => WorkerHandle;
  #all: WorkerHandle[] = [];
  #watchdog?: NodeJS.Timeout;
  /** What ended workers had counted when last asked, so that no sum is ever seen to fall. */
  #departedMetrics: MetricSnapshot[] = [];

  constructor(spawn: (index: number, count: number) => WorkerHandle) {
    this.#spawn = spawn;
  }

  get all(): readonly WorkerHandle[] {
    return this.#all;
  }

  /** Whether a client can count on a worker soon, even if none accepts now. */
  get expected(): boolean {
    return this.wanted > 0 && (!this.failing || this.#all.some((worker) => worker.ready));
  }

  /** Starts the workers that are missing among the first `count` of `most`, and returns them. */
  fill(count: number, most = count): WorkerHandle[] {
    const added = [];
    for (let index = 1; index <= count; index++) {
      if (this.#all.some((worker) => worker.index === index)) continue;
      const worker = this.#spawn(index, most);
      void worker.exited.then((cause) => this.#remove(worker) && this.onDeath?.(worker, cause));
      this.#all = [...this.#all, worker];
      added.push(worker);
      this.#watchdog ??= setInterval(() => this.#check(), HEARTBEAT_MS).unref();
    }
    return added;
  }

  /** Calls some workers together, and leaves out the results of those that end or take no more calls. */
  async each<T>(call: (worker: WorkerHandle) => Promise<T>, among = this.all): Promise<T[]> {
    const results = among.map((worker) =>
      call(worker).then(
        (result) => [result],
        (error: unknown) =>
          error instanceof ThreadGoneError || error instanceof QueueFullError
            ? []
            : Promise.reject(error),
      ),
    );
    return (await Promise.all(results)).flatMap((result) => result);
  }

  /** Like `each`, but does not wait for a silent worker. It gets the call all the same, in case it recovers. */
  async poll<T>(call: (worker: WorkerHandle) => Promise<T>): Promise<T[]> {
    const answers = await this.each((worker) => worker.unlessSilent(call(worker)));
    return answers.flatMap((answer) => answer);
  }

  /** Waits until each worker has either answered or ended. */
  async confirm(call: (worker: WorkerHandle) => Promise<void>): Promise<void> {
    await this.each(async (worker) => call(worker).catch(() => worker.exited));
  }

  async snapshotMetrics(): Promise<MetricSnapshot[]> {
    await this.poll(async (worker) => (worker.lastMetrics = await worker.calls.snapshotMetrics()));
    return [...this.#departedMetrics, ...this.#all.flatMap((worker) => worker.lastMetrics)];
  }

  /** Ends workers on purpose; they are not replaced. */
  async dismiss(workers: readonly WorkerHandle[]): Promise<void> {
    for (const worker of workers) this.#remove(worker);
    await Promise.all(workers.map((worker) => worker.end('it is no longer needed')));
  }

  /** The workers beyond `wanted` that have no connection left. */
  spare(): WorkerHandle[] {
    return this.#all.filter((worker) => worker.ready && worker.index > this.wanted && worker.idle);
  }

  #remove(worker: WorkerHandle): boolean {
    if (!this.#all.includes(worker)) return false;
    this.#all = this.#all.filter((each) => each !== worker);
    const lasting = worker.lastMetrics.filter(({ type }) => type !== 'gauge');
    this.#departedMetrics = sumMetrics([...this.#departedMetrics, ...lasting]);
    if (this.#all.length === 0) {
      clearInterval(this.#watchdog);
      this.#watchdog = undefined;
    }
    return true;
  }

  #check(): void {
    for (const worker of this.#all) worker.checkHeartbeat();
    if (this.#all.some((worker) => worker.ready && worker.isLate)) void this.onLoad?.();
  }
}
