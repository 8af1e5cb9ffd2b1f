import { messageOf, type Logger } from 'tsddy/sdk';

const REMINDER_INTERVAL = 60_000;

/** Logs that a service fails, once a minute rather than for each call, and that it is back. */
export class Outage {
  readonly #log: Logger;
  readonly #service: string;
  #loggedAt: number | undefined;

  constructor(log: Logger, service: string) {
    this.#log = log;
    this.#service = service;
  }

  get isOn(): boolean {
    return this.#loggedAt !== undefined;
  }

  failed(error: unknown): void {
    if (performance.now() - (this.#loggedAt ?? -Infinity) < REMINDER_INTERVAL) return;
    this.#loggedAt = performance.now();
    this.#log.error(`cannot ask ${this.#service}`, { error: messageOf(error) });
  }

  succeeded(): void {
    if (this.isOn) this.#log.info(`${this.#service} answers again`);
    this.#loggedAt = undefined;
  }
}
