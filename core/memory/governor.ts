import { channel } from 'node:diagnostics_channel';
import { setFlagsFromString } from 'node:v8';
import type { Limits } from '../../sdk/index.ts';
import type { Workers } from '../threads/workers.ts';
import {
  CHECK_MS,
  CROWDED_FLAGS,
  growthFlags,
  Heap,
  isCrowded,
  SMALL_LIMIT,
  trim,
} from './heap.ts';

/** The server is busy once a thread has worked for this share of the time, in so many checks in a row. */
const BUSY = { share: 0.5, checks: 3 };
/** Waiting for a core looks like work too, so the process must also have had this share of one. */
const BUSY_CPU_SHARE = 0.3;
/** It then counts as busy for this many checks, so that pauses in the traffic cost no speed. */
const BUSY_FOR = 120;
/** While it is not busy, memory is given back once in so many checks: often if there is little work. */
const SHRINK_EVERY = { quiet: 8, working: 120 };
const QUIET_SHARE = 0.25;
const THRIFTY_PERCENT = 30;
/** In thrifty heaps, loading a config of so many characters would spend a third of its time collecting. */
const LARGE_LOAD = { length: 256 * 1024, percent: 100 };
/** Heaps grow freely only with this much to spare: one large reload takes most of it at once. */
const HEADROOM = 128 * 2 ** 20;
/** Where a `Broadcast` says that it has dropped shared memory, which no heap's size shows. */
const sharedGarbage = channel('tsddy.shared-garbage');

/**
 * With a large heap, V8 can conclude that the objects of a request live long, and from then on makes
 * them in the old generation: serving 10,000 sites was a third slower and took 150 MB more.
 */
const KEEP_REQUESTS_YOUNG = '--no-allocation-site-pretenuring';
const FLAGS_AT_START = `--allocation-site-pretenuring ${growthFlags(2, 0)}`;

/**
 * Trades memory for speed only while speed is needed. Left alone, V8 lets each thread's heap grow to
 * 64 MB for new objects and to four times what is alive for old ones, however little work there is.
 */
export class MemoryGovernor {
  readonly #workers: Workers;
  readonly #limit: number;
  readonly #heap = new Heap();
  readonly #timer = setInterval(() => this.#check(), CHECK_MS).unref();
  readonly #onSharedGarbage = () => this.collect();
  readonly #loads = new Set<{ length: number }>();
  #worked = new Map<object, number>();
  #checkedAt = 0;
  #cpuTime = 0;
  #checks = 0;
  #busyChecks = 0;
  #busyUntil = 0;
  #startsThreads = false;
  #shrinking = false;
  #hasGarbage = false;
  #flags = '';

  constructor(workers: Workers, limits: Limits) {
    this.#workers = workers;
    this.#limit = limits.bytes;
    setFlagsFromString(KEEP_REQUESTS_YOUNG);
    this.collect();
    sharedGarbage.subscribe(this.#onSharedGarbage);
  }

  /** The work of adapting or loading a config of `length` characters does not make the server busy. */
  async whileLoading<T>(length: number, load: () => Promise<T>): Promise<T> {
    const entry = { length };
    this.#loads.add(entry);
    // An adapter holds the thread, so the next check would come too late.
    this.#setFlags();
    try {
      return await load();
    } finally {
      this.#loads.delete(entry);
      this.#busyChecks = 0;
    }
  }

  /** V8 takes compiled code from a cache, Node's and ours, only under the flags that it started with. */
  async whileStartingThreads(start: () => Promise<void>): Promise<void> {
    if (isCrowded(this.#limit)) return start();
    this.#startsThreads = true;
    setFlagsFromString(FLAGS_AT_START);
    try {
      await start();
    } finally {
      this.#startsThreads = false;
      setFlagsFromString(`${KEEP_REQUESTS_YOUNG} ${this.#flags}`);
    }
  }

  /** For when a config has been cleaned up. Reloads in quick succession share one collection. */
  collect(): void {
    this.#hasGarbage = true;
  }

  stop(): void {
    clearInterval(this.#timer);
    sharedGarbage.unsubscribe(this.#onSharedGarbage);
  }

  get #loading(): boolean {
    return this.#loads.size > 0;
  }

  get #isBusy(): boolean {
    return this.#checks < this.#busyUntil;
  }

  #setFlags(): void {
    const flags = this.#wantedFlags();
    if (flags !== this.#flags && !this.#startsThreads) setFlagsFromString((this.#flags = flags));
  }

  #wantedFlags(): string {
    const limit = this.#limit;
    if (isCrowded(limit) || limit - process.memoryUsage.rss() < HEADROOM) return CROWDED_FLAGS;
    const isRoomy = limit >= SMALL_LIMIT;
    if (isRoomy && this.#loads.values().some(({ length }) => length >= LARGE_LOAD.length))
      return growthFlags(2, LARGE_LOAD.percent);
    if (!this.#isBusy) return growthFlags(1, THRIFTY_PERCENT);
    return growthFlags(2, isRoomy && !this.#loading ? 0 : THRIFTY_PERCENT);
  }

  #check(): void {
    this.#checks++;
    const elapsed = performance.now() - this.#checkedAt;
    this.#checkedAt += elapsed;
    const [load, cpuShare] = [this.#longestWork() / elapsed, this.#cpuSpent() / elapsed];
    const works = load > BUSY.share && cpuShare > BUSY_CPU_SHARE;
    this.#busyChecks = works && !this.#loading ? this.#busyChecks + 1 : 0;
    if (this.#busyChecks >= BUSY.checks) this.#busyUntil = this.#checks + BUSY_FOR;
    const busy = this.#isBusy;
    if (busy) void this.#workers.onLoad?.();
    const crowded = isCrowded(this.#limit);

    // Under a small limit, a worker may have changed them.
    if (this.#limit < SMALL_LIMIT && this.#checks % SHRINK_EVERY.quiet === 0) this.#flags = '';
    this.#setFlags();

    const every = load < QUIET_SHARE ? SHRINK_EVERY.quiet : SHRINK_EVERY.working;
    const due = !busy && !this.#loading && this.#checks % every === 0;
    if (!(due || crowded || this.#hasGarbage) || this.#shrinking) return;
    void this.#shrink(this.#hasGarbage);
    this.#hasGarbage = false;
  }

  /** The milliseconds of CPU time that the process has used since the last check. */
  #cpuSpent(): number {
    const [{ user, system }, before] = [process.cpuUsage(), this.#cpuTime];
    this.#cpuTime = (user + system) / 1000;
    return this.#cpuTime - before;
  }

  /** The milliseconds that the busiest serving thread has worked since the last check. */
  #longestWork(): number {
    const { all } = this.#workers;
    const threads = all.length > 0 ? all.filter(({ ready }) => ready) : [performance];
    const before = this.#worked;
    this.#worked = new Map(threads.map((each) => [each, each.eventLoopUtilization().active]));
    const spans = [...this.#worked].map(([each, total]) => total - (before.get(each) ?? total));
    return Math.max(0, ...spans);
  }

  async #shrink(hasGarbage: boolean): Promise<void> {
    this.#shrinking = true;
    trim();
    this.#heap.shrink(hasGarbage);
    await this.#workers.poll(({ calls }) => calls.shrinkHeap(hasGarbage));
    this.#shrinking = false;
  }
}
