import type { Row } from '../../shared-rows.ts';

const OPEN = 0;
const WAITING = 1;

/** Milliseconds: how often a busy pool gives a connection up, and how long it then leaves the room. */
const TURN_MS = 100;
const HANDOVER_MS = 30;

/** The cells that a limit needs in its row. */
export const LIMIT_CELLS = 2;

/** One pool's part in the limit on connections to a host, which holds across threads. */
export class ConnectionLimit {
  readonly #row: Row;
  readonly #most: number;
  #waiting = false;
  #yieldedAt = -Infinity;

  constructor(row: Row, most: number) {
    this.#row = row;
    this.#most = most;
  }

  /** Whether to close an unused connection, so that a pool that is waiting can open one. */
  yields(isBusy: boolean): boolean {
    if (!this.#isWanted() || (isBusy && performance.now() - this.#yieldedAt < TURN_MS))
      return false;
    this.#yieldedAt = performance.now();
    return true;
  }

  #isWanted(): boolean {
    const { counters, start } = this.#row;
    return counters.get(start + WAITING) > Number(this.#waiting);
  }

  /** Takes room for one connection. If there is none, the other pools learn that this one waits. */
  take(): boolean {
    const { counters, start } = this.#row;
    const standsBack = performance.now() - this.#yieldedAt < HANDOVER_MS && this.#isWanted();
    const hasRoom = counters.hold(start + OPEN) <= this.#most && !standsBack;
    if (!hasRoom) this.give();
    this.setWaiting(!hasRoom);
    return hasRoom;
  }

  give(): void {
    this.#row.counters.release(this.#row.start + OPEN);
  }

  setWaiting(waiting: boolean): void {
    const { counters, start } = this.#row;
    if (waiting && !this.#waiting) counters.hold(start + WAITING);
    if (!waiting && this.#waiting) counters.release(start + WAITING);
    this.#waiting = waiting;
  }
}
