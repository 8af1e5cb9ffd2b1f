import { HttpError } from '../http/error.ts';
import { FairQueue, type WorkOwner } from './owner.ts';

const MOST_WAITING = 1024;
const LONGEST_WAIT_MS = 60_000;

/** How a `WorkQueue` works. */
export interface WorkQueueOptions {
  /** Names the jobs in errors, such as `password checks`. */
  readonly what: string;
  /** How many jobs run at once. */
  readonly concurrency: number;
  /**
   * Lets a call share only a job that has not started, and so sees nothing older than the call.
   * Equal jobs then run one after the other.
   */
  readonly fresh?: boolean;
}

interface Job<Result> extends PromiseWithResolvers<Result> {
  readonly work: (owner: WorkOwner) => Promise<Result>;
  readonly key: string | undefined;
  readonly client: readonly string[] | undefined;
  /** Aborts when the last owner has left. */
  readonly unwanted: AbortController;
  owners: number;
  /** Set for as long as it waits. */
  timer?: NodeJS.Timeout;
}

/**
 * Runs costly jobs a few at a time. Clients take turns, equal jobs are done once, and a job is
 * dropped when all its owners have left. A job gets an `HttpError` 503 when it has waited for a
 * minute, or when over 1,024 wait and its client has the most of them.
 *
 * @example
 * const thumbnails = new WorkQueue<Buffer>({ what: 'thumbnails', concurrency: 2 });
 * response.end(await thumbnails.run(({ signal }) => shrink(file, signal), ownerOf(request), file));
 */
export class WorkQueue<Result> {
  readonly #options: WorkQueueOptions;
  readonly #waiting = new FairQueue<Job<Result>>();
  readonly #byKey = new Map<string, Job<Result>>();
  /** The fresh jobs that have started, and are no longer shared. */
  readonly #begun = new Map<string | undefined, Job<Result>>();
  #running = 0;

  constructor(options: WorkQueueOptions) {
    this.#options = options;
  }

  /**
   * The result of `work`, or of the job with the same `key` that is under way. It rejects as soon
   * as the owner's signal aborts. `work` gets an owner that stands for all who share the job.
   */
  run(
    work: (owner: WorkOwner) => Promise<Result>,
    { signal, client }: WorkOwner = {},
    key?: string,
  ): Promise<Result> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    const job = (key !== undefined && this.#byKey.get(key)) || this.#add(work, client, key);
    job.owners++;
    return new Promise((resolve, reject) => {
      const leave = () => {
        reject(signal?.reason);
        if (--job.owners === 0) this.#drop(job, signal?.reason);
      };
      signal?.addEventListener('abort', leave);
      job.promise.finally(() => signal?.removeEventListener('abort', leave)).then(resolve, reject);
    });
  }

  #add(work: Job<Result>['work'], client: WorkOwner['client'], key?: string): Job<Result> {
    const { what, concurrency } = this.#options;
    const unwanted = new AbortController();
    const job: Job<Result> = { ...Promise.withResolvers(), work, key, client, unwanted, owners: 0 };
    if (key !== undefined) this.#byKey.set(key, job);
    if (this.#running < concurrency) {
      void this.#start(job);
      return job;
    }
    const refuse = (which: Job<Result>) =>
      this.#drop(which, new HttpError(503, `too many ${what} are waiting`));
    job.timer = setTimeout(refuse, LONGEST_WAIT_MS, job);
    this.#waiting.push(job, client);
    if (this.#waiting.size > MOST_WAITING) refuse(this.#waiting.greediest() ?? job);
    return job;
  }

  async #start(job: Job<Result>): Promise<void> {
    this.#running++;
    clearTimeout(job.timer);
    job.timer = undefined;
    try {
      if (this.#options.fresh && job.key !== undefined) {
        // All who ask meanwhile share this job, so a crowd costs the memory of one run.
        const earlier = this.#begun.get(job.key);
        if (earlier) await Promise.race([earlier.promise, job.promise]).catch(() => undefined);
        job.unwanted.signal.throwIfAborted();
        this.#stopSharing(job);
        this.#begun.set(job.key, job);
      }
      job.resolve(await job.work({ signal: job.unwanted.signal, client: job.client }));
    } catch (error) {
      job.reject(error);
    }
    this.#stopSharing(job);
    if (this.#begun.get(job.key) === job) this.#begun.delete(job.key);
    this.#running--;
    const next = this.#waiting.shift();
    if (next) void this.#start(next);
  }

  /** A job that runs keeps its place until its work has ended. */
  #drop(job: Job<Result>, reason: unknown): void {
    if (job.timer) this.#waiting.delete(job, job.client);
    clearTimeout(job.timer);
    job.timer = undefined;
    this.#stopSharing(job);
    job.unwanted.abort(reason);
    job.reject(reason);
  }

  #stopSharing(job: Job<Result>): void {
    if (job.key !== undefined && this.#byKey.get(job.key) === job) this.#byKey.delete(job.key);
  }
}
