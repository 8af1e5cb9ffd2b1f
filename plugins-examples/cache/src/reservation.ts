import { readLimits } from 'tsddy/sdk';

/** A third of the budget of a thread's collectors, so that slow clients leave others the rest. */
const ROOM = Math.min(readLimits().bytes, 2 ** 31) / 48;
/** So much is held for any client. */
export const SMALL_BYTES = 64 * 1024;

let taken = 0;

/** The memory that one body takes outside the cache, on its way in or out. */
export class Reservation {
  #bytes = 0;

  /** A body gets half of what is left at most, so that large ones do not keep small ones out. */
  growTo(bytes: number): boolean {
    if (bytes <= Math.max(this.#bytes, SMALL_BYTES)) return true;
    const others = taken - this.#bytes;
    if (others > 0 && bytes > (ROOM - others) / 2) return false;
    [taken, this.#bytes] = [others + bytes, bytes];
    return true;
  }

  release(): void {
    [taken, this.#bytes] = [taken - this.#bytes, 0];
  }
}
