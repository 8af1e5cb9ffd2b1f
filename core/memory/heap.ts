import { getHeapStatistics } from 'node:v8';
import { nativeFunction } from '../native.ts';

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

  /** Collects if that is worth it. `hasGarbage` says so when the size does not, as after a reload. */
  shrink(hasGarbage: boolean): void {
    const { total_physical_size: own, external_memory: buffers } = getHeapStatistics();
    const size = own + buffers;
    this.#least = Math.min(this.#least, size);
    const growth = size - this.#least;
    if (!hasGarbage && growth < Math.max(this.#least * GROWTH.share, GROWTH.bytes)) return;
    this.#least = size;
    this.#signalPressure?.();
  }
}
