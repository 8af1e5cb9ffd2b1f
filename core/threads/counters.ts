import type { Counters } from '../../sdk/index.ts';
import { MOST_WORKERS } from '../config/root.ts';

// The values come first. After them each thread has a lane that counts its own holds, so that the
// main thread can take back those of a worker that died.
const BYTES_EACH =
  BigInt64Array.BYTES_PER_ELEMENT + Int32Array.BYTES_PER_ELEMENT * (MOST_WORKERS + 1);

export const allocateCounters = (length: number) => new SharedArrayBuffer(length * BYTES_EACH);

export class SharedCounters implements Counters {
  readonly length: number;
  readonly #values: BigInt64Array;
  readonly #holds: Int32Array;

  constructor(memory: SharedArrayBuffer, thread: number) {
    this.length = memory.byteLength / BYTES_EACH;
    this.#values = new BigInt64Array(memory, 0, this.length);
    const lane = this.#values.byteLength + thread * this.length * Int32Array.BYTES_PER_ELEMENT;
    this.#holds = new Int32Array(memory, lane, this.length);
  }

  get(index: number): number {
    return Number(Atomics.load(this.#values, index));
  }

  set(index: number, value: number): void {
    Atomics.store(this.#values, index, BigInt(value));
  }

  add(index: number, amount: number): number {
    return Number(Atomics.add(this.#values, index, BigInt(amount))) + amount;
  }

  compareAndSet(index: number, expected: number, value: number): boolean {
    const found = Atomics.compareExchange(this.#values, index, BigInt(expected), BigInt(value));
    return Number(found) === expected;
  }

  hold(index: number): number {
    Atomics.add(this.#holds, index, 1);
    return Number(Atomics.add(this.#values, index, 1n)) + 1;
  }

  release(index: number): void {
    Atomics.sub(this.#holds, index, 1);
    Atomics.sub(this.#values, index, 1n);
  }

  /** Takes back all holds of this view's thread. */
  releaseAll(): void {
    for (let index = 0; index < this.length; index++) {
      const held = Atomics.load(this.#holds, index);
      if (held !== 0) this.add(index, -Atomics.exchange(this.#holds, index, 0));
    }
  }
}
