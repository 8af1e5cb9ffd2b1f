/** So many events within any stretch of so many milliseconds. */
export interface Limit {
  readonly events: number;
  readonly window: number;
}

export const MOST_KEYS = 100_000;
const MOST_TIMES = 4_000_000;
const SWEEP_EVERY_MS = 10_000;

/** When each key of a zone was let through. Handlers with different limits can share it. */
export class Zone {
  /** Times in rising order, by key. The key that was let through longest ago comes first. */
  readonly #logs = new Map<string, number[]>();
  #times = 0;
  #sweptAt = 0;
  /** Enough to judge by every limit that has been in use. */
  #kept: Limit = { events: 0, window: 0 };

  get size(): number {
    return this.#logs.size;
  }

  /** Milliseconds until the key may have another event; 0 if it may now. */
  waitFor(key: string, { events, window }: Limit, now: number): number {
    const oldest = this.#logs.get(key)?.at(-events);
    return oldest === undefined ? 0 : Math.max(oldest + window - now, 0);
  }

  record(key: string, limit: Limit, now: number): void {
    const events = Math.max(limit.events, this.#kept.events);
    const window = Math.max(limit.window, this.#kept.window);
    this.#kept = { events, window };
    const log = this.#logs.get(key);
    this.#logs.delete(key);
    this.#logs.set(key, log ?? [now]);
    this.#times++;
    if (log) {
      // Dropping half at a time keeps the cost of an event constant.
      const half = log.push(now) >> 1;
      if (half >= events || (log[half - 1] ?? now) <= now - window) {
        this.#times -= log.splice(0, half).length;
      }
    }
    if (this.#isOver(1) || now - this.#sweptAt > SWEEP_EVERY_MS) this.#sweep(now);
  }

  #isOver(share: number): boolean {
    return this.#logs.size > MOST_KEYS * share || this.#times > MOST_TIMES * share;
  }

  /** Forgets keys whose window has passed and, if the zone is full, the tenth that is quietest. */
  #sweep(now: number): void {
    const share = this.#isOver(1) ? 0.9 : 1;
    this.#sweptAt = now;
    for (const [key, log] of this.#logs) {
      if ((log.at(-1) ?? 0) > now - this.#kept.window && !this.#isOver(share)) break;
      this.#logs.delete(key);
      this.#times -= log.length;
    }
  }
}
