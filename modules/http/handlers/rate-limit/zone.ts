/** So many events within any stretch of so many milliseconds. */
export interface Limit {
  readonly events: number;
  readonly window: number;
}

export const MOST_KEYS = 100_000;
const MOST_TIMES = 4_000_000;
/** A key's events are told to other servers in so many groups at most. */
const MOST_GROUPS = 16;

/** Some events of one key, none of them later than `time`. */
export interface Group {
  readonly time: number;
  readonly count: number;
}

/** When each key of a zone was let through. Handlers with different limits can share it. */
export class Zone {
  /** Times in rising order, by key. The key that was let through longest ago comes first. */
  readonly #logs = new Map<string, number[]>();
  #times = 0;
  /** Enough to judge by every limit that has been in use. */
  #kept: Limit = { events: 0, window: 0 };

  get size(): number {
    return this.#logs.size;
  }

  get kept(): Limit {
    return this.#kept;
  }

  keys(): string[] {
    return [...this.#logs.keys()];
  }

  /**
   * Milliseconds until the key may have another event; 0 if it may now. `elsewhere` are its events
   * on other servers, the latest first.
   */
  waitFor(key: string, limit: Limit, now: number, elsewhere: readonly Group[] = []): number {
    const log = this.#logs.get(key);
    const latest = (nth: number) => (nth > 0 ? (log?.at(-nth) ?? -Infinity) : Infinity);
    // The wait ends when the oldest of the latest `events`, wherever they were, leaves the window.
    let oldest = latest(limit.events);
    let remote = 0;
    for (const { time, count } of elsewhere) {
      remote += count;
      oldest = Math.max(oldest, Math.min(time, latest(limit.events - remote)));
    }
    return Math.max(oldest + limit.window - now, 0);
  }

  /** The key's events that still count, the latest first. */
  groupsOf(key: string, now: number): Group[] {
    const { events, window } = this.#kept;
    const log = this.#logs.get(key) ?? [];
    let first = Math.max(log.length - events, 0);
    for (let end = log.length; first < end;) {
      const middle = (first + end) >>> 1;
      if ((log[middle] ?? now) <= now - window) first = middle + 1;
      else end = middle;
    }
    const size = Math.ceil((log.length - first) / MOST_GROUPS);
    const groups = [];
    for (let end = log.length; end > first; end -= size) {
      groups.push({ time: log[end - 1] ?? now, count: Math.min(size, end - first) });
    }
    return groups;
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
    if (this.#isOver(1)) this.sweep(now);
  }

  #isOver(share: number): boolean {
    return this.#logs.size > MOST_KEYS * share || this.#times > MOST_TIMES * share;
  }

  /** Forgets keys whose window has passed and, if the zone is full, the tenth that is quietest. */
  sweep(now: number): void {
    const share = this.#isOver(1) ? 0.9 : 1;
    for (const [key, log] of this.#logs) {
      if ((log.at(-1) ?? 0) > now - this.#kept.window && !this.#isOver(share)) break;
      this.#logs.delete(key);
      this.#times -= log.length;
    }
  }
}
