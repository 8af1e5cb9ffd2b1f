/** Leaves cores for serving, and half of Node's own pool for files and compression. */
const MOST_RUNNING = 2;
const MOST_WAITING = 1024;
const MOST_REMEMBERED = 1000;

/** Adds to a cache, from which the oldest entry goes when it is full. */
export function remember<T>(cache: Map<string, T>, key: string, value: T): T {
  if (cache.size >= MOST_REMEMBERED) cache.delete(cache.keys().next().value ?? '');
  cache.set(key, value);
  return value;
}

/** The password comparisons of the whole server: a few at a time, and each only once. */
export class Comparisons {
  readonly #results = new Map<string, Promise<boolean>>();
  readonly #waiting: (() => void)[] = [];
  #running = 0;

  /** With a `key`, the result is shared with all who ask for that key, now or later. */
  run(key: string | undefined, compare: () => Promise<boolean>): Promise<boolean> {
    const known = key === undefined ? undefined : this.#results.get(key);
    if (known) return known;
    if (this.#waiting.length >= MOST_WAITING) {
      throw new Error('too many passwords are waiting to be checked');
    }
    const result = this.#inTurn(compare);
    if (key === undefined) return result;
    result.catch(() => this.#results.delete(key));
    return remember(this.#results, key, result);
  }

  async #inTurn(compare: () => Promise<boolean>): Promise<boolean> {
    if (this.#running < MOST_RUNNING) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await compare();
    } finally {
      const follower = this.#waiting.shift();
      if (follower) follower();
      else this.#running--;
    }
  }
}
