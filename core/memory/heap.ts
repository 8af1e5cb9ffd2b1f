import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { isMainThread } from 'node:worker_threads';
import { readLimits } from '../../sdk/index.ts';
import { nativeFunction } from '../native.ts';

export const CHECK_MS = 250;
/** With this share of the limit resident, memory is given back however busy the server is. */
const CROWDED_SHARE = 0.75;
export const isCrowded = (limit: number) => process.memoryUsage.rss() > limit * CROWDED_SHARE;
/** Below this limit, old garbage is collected early even while the server is busy. */
export const SMALL_LIMIT = 2 ** 30;

/** V8 reads both flags whenever it decides whether a heap grows. 0 leaves the percentage to it. */
export const growthFlags = (youngFactor: number, oldPercent: number) =>
  `--semi-space-growth-factor=${youngFactor} --heap-growing-percent=${oldPercent}`;
export const CROWDED_FLAGS = growthFlags(1, 10);

let mallocTrim: ((pad: bigint) => unknown) | undefined;

/** glibc keeps what was freed, such as the work space of V8's compilers. */
export function trim(): void {
  mallocTrim ??= nativeFunction('int32', 'malloc_trim', 'uint64') ?? (() => undefined);
  mallocTrim(0n);
}

const MODERATE = 1;
/** A heap is collected once it has grown by this share, and by this many bytes. */
const GROWTH = { share: 0.2, bytes: 2 * 2 ** 20 };

/**
 * `v8::Isolate::MemoryPressureNotification`. It has V8 collect in small steps between requests, and
 * then give back all that is free. `gc()` would stop the thread until it is done.
 */
function pressureSignal(): (() => void) | undefined {
  const current = nativeFunction('uint64', '_ZN2v87Isolate10GetCurrentEv');
  const name = '_ZN2v87Isolate26MemoryPressureNotificationENS_19MemoryPressureLevelE';
  const notify = nativeFunction('void', name, 'uint64', 'int32');
  return current && notify && (() => notify(current(), MODERATE));
}

/** The JavaScript heap of one thread. */
export class Heap {
  readonly #signalPressure = pressureSignal();
  /** Its least size since it was last collected. */
  #least = 0;
  #isGoverned = false;

  /** Collects if that is worth it. `hasGarbage` says so when the size does not, as after a reload. */
  shrink(hasGarbage: boolean): void {
    if (!this.#isGoverned && !isMainThread) this.#watch();
    this.#isGoverned = true;
    const { total_physical_size: own, external_memory: buffers } = getHeapStatistics();
    const size = own + buffers;
    this.#least = Math.min(this.#least, size);
    const growth = size - this.#least;
    if (!hasGarbage && growth < Math.max(this.#least * GROWTH.share, GROWTH.bytes)) return;
    this.#least = size;
    this.#signalPressure?.();
  }

  /**
   * The governor stands still while the main thread adapts a large config, which is just when memory
   * runs short. So under a small limit the workers look too, and their flags hold for all threads.
   */
  #watch(): void {
    const { bytes } = readLimits();
    if (bytes >= SMALL_LIMIT) return;
    let wasCrowded = false;
    setInterval(() => {
      const crowded = isCrowded(bytes);
      if (crowded && !wasCrowded) setFlagsFromString(CROWDED_FLAGS);
      wasCrowded = crowded;
      if (!crowded) return;
      trim();
      this.shrink(false);
    }, CHECK_MS).unref();
  }
}
