import type { Row } from '../../shared-rows.ts';

const OPEN = 0;
const WAITING = 1;

/** The cells that a limit needs in its row. */
export const LIMIT_CELLS = 2;

/** One pool's part in the limit on connections to a host, which holds across threads. */
export class ConnectionLimit {
  readonly #row: Row;
  readonly #most: number;
  #waiting = false;

  constructor(row: Row, most: number) {
    this.#row = row;
    this.#most = most;
  }

  /** Whether another pool is waiting for a connection to be given up. */
  get wanted(): boolean {
    const { counters, start } = this.#row;
    return counters.get(start + WAITING) > Number(this.#waiting);
  }

  /** Takes room for one connection. If there is none, the other pools learn that this one waits. */
  take(): boolean {
    const { counters, start } = this.#row;
    const hasRoom = counters.hold(start + OPEN) <= this.#most;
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
