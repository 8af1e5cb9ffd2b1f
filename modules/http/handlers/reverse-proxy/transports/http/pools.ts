import { Pool, type PoolTraits } from './pool.ts';

/** How many unused connections a thread keeps, and how often it looks, in milliseconds. */
export interface IdleLimits {
  readonly most: number;
  readonly mostPerHost: number;
  readonly interval: number;
}

/**
 * The pools that the transports with one config have on one thread. They outlive reloads. Spare
 * connections are closed by a periodic sweep, since closing each at once would undo keep-alive
 * whenever responses come in bursts.
 */
export class Pools {
  readonly #pools = new Map<string, Pool>();
  #limits: IdleLimits;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(limits: IdleLimits) {
    this.#limits = limits;
  }

  find(key: string): Pool | undefined {
    return this.#pools.get(key);
  }

  add(key: string, traits: PoolTraits): Pool {
    const pool = new Pool(traits);
    this.#pools.set(key, pool);
    this.#sweeper ??= setInterval(() => this.#sweep(), this.#limits.interval).unref();
    return pool;
  }

  /** Closes what is unused now, and the rest as it becomes so. */
  close(): void {
    this.#limits = { ...this.#limits, most: 0 };
    this.#sweep();
  }

  #sweep(): void {
    const now = performance.now();
    let room = this.#limits.most;
    for (const [key, pool] of this.#pools) {
      room -= pool.sweep(now, Math.min(room, this.#limits.mostPerHost));
      if (!pool.isEmpty) continue;
      pool.discard();
      this.#pools.delete(key);
    }
    if (this.#pools.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
