// One fetch for concurrent misses, on all threads. No response passes through here: those who have
// waited look into the cache again, and so get only what its rules allow them.
import { digestOf } from './store.ts';

const TAG_BITS = 20;
const PASS = 1n;

/**
 * The fetch of one key. Its slot of shared memory holds a deadline, a part of the key's hash, and
 * whether the key is known not to be worth waiting for.
 */
export class Flight {
  readonly #slots: BigInt64Array<SharedArrayBuffer>;
  readonly #slot: number;
  readonly #tag: bigint;
  #claim: bigint | undefined;

  constructor(slots: BigInt64Array<SharedArrayBuffer>, key: string) {
    const digest = digestOf(key);
    this.#slots = slots;
    this.#slot = digest.readUInt32LE(0) % slots.length;
    this.#tag = BigInt(digest.readUInt32LE(4) % 2 ** TAG_BITS);
  }

  /** Takes the fetch on for at most `milliseconds`, unless it is taken or nobody should wait for it. */
  claim(milliseconds: number): boolean {
    const found = Atomics.load(this.#slots, this.#slot);
    const isOthersPass = (found & PASS) === PASS && !this.#isOurs(found);
    if (timeLeft(found) > 0 && !isOthersPass) return false;
    const claim = this.#until(milliseconds);
    if (this.#replace(found, claim)) this.#claim = claim;
    return this.#claim === claim;
  }

  /** Resolves when another request's fetch is over. Undefined if there is none. */
  wait(milliseconds: number): Promise<unknown> | undefined {
    const found = Atomics.load(this.#slots, this.#slot);
    const patience = Math.min(timeLeft(found), milliseconds);
    if (patience <= 0 || (found & PASS) === PASS || !this.#isOurs(found)) return undefined;
    return Promise.resolve(Atomics.waitAsync(this.#slots, this.#slot, found, patience).value);
  }

  /** Wakes those who wait. For the next `passFor` milliseconds, each request fetches for itself. */
  settle(passFor = 0): void {
    const found = Atomics.load(this.#slots, this.#slot);
    if (timeLeft(found) > 0 && !this.#isOurs(found)) return;
    this.#replace(found, passFor > 0 ? this.#until(passFor) | PASS : 0n);
  }

  /** Gives up a claim that was not settled, so that one of those who wait takes over. */
  release(): void {
    if (this.#claim !== undefined) this.#replace(this.#claim, 0n);
    this.#claim = undefined;
  }

  #until(milliseconds: number): bigint {
    return ((BigInt(Math.ceil(Date.now() + milliseconds)) << BigInt(TAG_BITS)) | this.#tag) << 1n;
  }

  #isOurs(value: bigint): boolean {
    return BigInt.asUintN(TAG_BITS, value >> 1n) === this.#tag;
  }

  #replace(expected: bigint, value: bigint): boolean {
    if (Atomics.compareExchange(this.#slots, this.#slot, expected, value) !== expected)
      return false;
    Atomics.notify(this.#slots, this.#slot);
    return true;
  }
}

const timeLeft = (value: bigint) => Number(value >> BigInt(TAG_BITS + 1)) - Date.now();
