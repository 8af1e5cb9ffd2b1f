import type { LogFields, Logger } from 'tsddy/sdk';

/** Logs a problem when it appears, and not again at each look at Docker for as long as it lasts. */
export class Problems {
  readonly #log: Logger;
  #known = new Set<string>();
  #current = new Set<string>();

  constructor(log: Logger) {
    this.#log = log;
  }

  report(level: 'warn' | 'error', message: string, fields: LogFields): void {
    const key = JSON.stringify([message, fields]);
    if (!this.#known.has(key) && !this.#current.has(key)) this.#log[level](message, fields);
    this.#current.add(key);
  }

  /** Forgets those that have not been reported since the last call. */
  nextRound(): void {
    [this.#known, this.#current] = [this.#current, new Set()];
  }
}
