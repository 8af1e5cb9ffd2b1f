import type { RenewalWindow } from '../../../sdk/index.ts';
import type { Certificate } from '../certificate.ts';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const RETRY_DELAYS = [5000, ...[1, 2, 5, 10, 20, 30, 60, 120, 180].map((count) => count * MINUTE)];
const LONGEST_RETRY_DELAY = 6 * HOUR;
/** How often renewal information is asked for, where the CA does not say (RFC 9773). */
const ASK_INTERVAL = 6 * HOUR;

/** How long to wait after so many failures. A short-lived certificate gets several more chances. */
export function retryDelay(failures: number, lifetime = Infinity): number {
  const step = RETRY_DELAYS[failures - 1] ?? LONGEST_RETRY_DELAY;
  return Math.min(step, Math.max(lifetime / 20, 1000)) * (0.8 + Math.random() * 0.4);
}

/** When `ratio` of the lifetime is left; a third, unless given. */
export function renewalTime({ notAfter, lifetime }: Certificate, ratio?: number): number {
  return notAfter - lifetime * (ratio || 1 / 3);
}

/** What a CA has advised for one certificate. */
export class Advice {
  /** When to ask, or to ask again. */
  askAt = 0;
  renewAt = Infinity;
  /** Drawn once, so that asking more often does not make an early renewal more likely. */
  readonly #position = Math.random();

  /** After a failure, which leaves the last advice in force. */
  postpone(retryAfter: Date | undefined): void {
    this.#askAgain(Math.max(retryAfter?.getTime() ?? 0, Date.now() + ASK_INTERVAL));
  }

  #askAgain(time: number): void {
    const now = Date.now();
    this.askAt = Math.min(Math.max(time, now + 1000), now + 24 * HOUR);
  }

  take(window: RenewalWindow | undefined): void {
    this.#askAgain(window?.retryAfter?.getTime() || Date.now() + ASK_INTERVAL);
    if (!window) return;
    const [start, end] = [window.start.getTime(), window.end.getTime()];
    if (start <= end) this.renewAt = start + (end - start) * this.#position;
  }
}
