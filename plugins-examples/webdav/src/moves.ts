// Files are opened by their paths, some time after those were checked. In between, another client
// may move a folder there that holds a link out of the root. So such moves leave a mark, and a
// request looks for one after it has opened something and before it uses that.
import { hash } from 'node:crypto';
import path from 'node:path';
import { HttpError, type Context, type Counters } from 'tsddy/sdk';

const SLOTS = 4096;
/** The slot that stands for all paths. */
const ANY = 0;

const slotOf = (file: string) => 1 + (hash('sha256', file, 'buffer').readUInt32LE(0) % (SLOTS - 1));

/** The moves of folders and links on all threads, by the hash of where they lead. */
export class Moves {
  readonly #underWay: Counters;
  /** The number of the last one that has ended. */
  readonly #last: Counters;

  constructor(underWay: Counters, last: Counters) {
    this.#underWay = underWay;
    this.#last = last;
  }

  static async of(ctx: Context): Promise<Moves> {
    return new Moves(await ctx.counters('moving', SLOTS), await ctx.counters('moved', SLOTS));
  }

  /** Marks a move to `entry` that lasts until the end of the block. */
  mark(entry: string): Disposable {
    const slots = [ANY, slotOf(entry)];
    for (const slot of slots) this.#underWay.hold(slot);
    return {
      [Symbol.dispose]: () => {
        const [number, slot] = [this.#last.add(ANY, 1), slotOf(entry)];
        for (let old; (old = this.#last.get(slot)) < number;)
          this.#last.compareAndSet(slot, old, number);
        for (const each of slots) this.#underWay.release(each);
      },
    };
  }

  /** Gives a check that throws if, from now on, something is moved to a path or above it. */
  watch(): (file: string) => void {
    const since = this.#last.get(ANY);
    const isMarked = (slot: number) => this.#underWay.get(slot) > 0 || this.#last.get(slot) > since;
    return (file) => {
      if (!isMarked(ANY)) return;
      for (let at = file; at !== path.dirname(at); at = path.dirname(at)) {
        if (isMarked(slotOf(at)))
          throw new HttpError(409, 'a folder in the path has just been moved');
      }
    };
  }
}
