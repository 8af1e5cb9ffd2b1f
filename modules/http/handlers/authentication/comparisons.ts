import { LRUCache } from 'lru-cache';
import { readLimits, WorkQueue, type WorkOwner } from '../../../../sdk/index.ts';

/** Keys are digests, so the number of entries bounds their bytes. */
export const MOST_REMEMBERED = 1000;

/**
 * Two leave cores for serving, and half of Node's own pool for files and compression. A small
 * container has room for one, since an Argon2id check usually takes 46 MiB.
 */
const AT_ONCE = readLimits().bytes < 512 * 2 ** 20 ? 1 : 2;

/** The password comparisons of the whole server: a few at a time, and each only once. */
export class Comparisons {
  readonly #queue = new WorkQueue<boolean>({ what: 'password checks', concurrency: AT_ONCE });
  // Apart, so that guesses do not push out the users.
  readonly #right = new LRUCache<string, true>({ max: MOST_REMEMBERED });
  readonly #wrong = new LRUCache<string, true>({ max: MOST_REMEMBERED });

  /** With a `key`, the result is shared with all who ask for that key, now or later. */
  async run(compare: () => Promise<boolean>, owner: WorkOwner, key?: string): Promise<boolean> {
    if (key === undefined) return this.#queue.run(compare, owner);
    if (this.#right.get(key)) return true;
    if (this.#wrong.get(key)) return false;
    const compareAndRemember = async () => {
      const isRight = await compare();
      (isRight ? this.#right : this.#wrong).set(key, true);
      return isRight;
    };
    return this.#queue.run(compareAndRemember, owner, key);
  }
}
