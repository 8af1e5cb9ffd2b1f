import { setTimeout as sleep } from 'node:timers/promises';

const BURST = 10;
const INTERVAL = 1000;

/** Spreads the orders to one CA: ten at once, and then one a second. */
export class Pacing {
  /** When the orders so far would all have begun at the steady rate. */
  #horizon = 0;

  /** Takes a turn, and gives the milliseconds until it comes. */
  reserve(now: number): number {
    this.#horizon = Math.max(this.#horizon, now) + INTERVAL;
    return Math.max(this.#horizon - BURST * INTERVAL - now, 0);
  }

  wait(signal: AbortSignal): Promise<void> {
    return sleep(this.reserve(performance.now()), undefined, { signal });
  }
}
