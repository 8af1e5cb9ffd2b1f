import { MOST_WORKERS } from '../config/root.ts';

export const HEARTBEAT_MS = 100;

/** A worker whose last heartbeat is older is not counted on to accept. */
const BUSY_AFTER_MS = 300;
/** With this many closed between two heartbeats, connections are too brief to be worth spreading. */
const BRIEF_FROM = 20;
/** A worker may have an eighth more connections than another before it stands back. */
const TOLERANCE = 8;

/** The slots of a worker's row, which fills one line of the processor's cache. */
const Slot = { beats: 0, beatAt: 1, accepts: 2, open: 3, lastTicket: 4, turns: 5 } as const;
const ROW = 16;
/** Row 0 belongs to no worker. It has the number of connections so far, and that of rows in use. */
const [TICKETS, ROWS] = [0, 1];

export const allocateVitals = () =>
  new Int32Array(new SharedArrayBuffer((MOST_WORKERS + 1) * ROW * Int32Array.BYTES_PER_ELEMENT));

/** Whether a worker is alive and how many connections it has, in a table that all threads share. */
export class Vitals {
  readonly #table: Int32Array;
  readonly #row: number;
  #closed = 0;
  #closedBefore = 0;

  constructor(table: Int32Array, index: number) {
    this.#table = table;
    this.#row = index * ROW;
  }

  /** Makes the row ready for a new worker. On the main thread only. */
  reset(): void {
    this.#table.fill(0, this.#row, this.#row + ROW);
    this.#table[ROWS] = Math.max(this.#read(0, ROWS), this.#row / ROW);
  }

  get beats(): number {
    return this.#read(this.#row, Slot.beats);
  }

  get open(): number {
    return this.#read(this.#row, Slot.open);
  }

  get accepts(): boolean {
    return this.#read(this.#row, Slot.accepts) === 1;
  }

  set accepts(value: boolean) {
    this.#write(Slot.accepts, Number(value));
  }

  beat(): void {
    this.#write(Slot.beats, this.beats + 1);
    this.#write(Slot.beatAt, Date.now());
    this.#closedBefore = this.#closed;
    this.#closed = 0;
  }

  opened(): void {
    this.#write(Slot.open, this.open + 1);
    this.#write(Slot.lastTicket, Atomics.add(this.#table, TICKETS, 1) + 1);
  }

  readonly closed = (): void => {
    this.#write(Slot.open, this.open - 1);
    this.#closed++;
  };

  /** If the next connection should go to another worker, tells that one and returns true. */
  passTurn(): boolean {
    if (this.#closed >= BRIEF_FROM || this.#closedBefore >= BRIEF_FROM) return false;
    const next = this.#nextInTurn();
    if (next === this.#row) return false;
    const fewest = this.#read(next, Slot.open);
    if (this.open - fewest < Math.floor(fewest / TOLERANCE)) return false;
    Atomics.add(this.#table, next + Slot.turns, 1);
    Atomics.notify(this.#table, next + Slot.turns);
    return true;
  }

  /** Calls `listener` whenever another worker has passed the turn to this one. */
  onTurn(listener: () => void): void {
    const seen = this.#read(this.#row, Slot.turns);
    const { value } = Atomics.waitAsync(this.#table, this.#row + Slot.turns, seen);
    void Promise.resolve(value).then(() => {
      this.onTurn(listener);
      listener();
    });
  }

  /** The row of the worker with the fewest connections. Among equals, the one that waited longest. */
  #nextInTurn(): number {
    let best = this.#row;
    for (let row = this.#read(0, ROWS) * ROW; row > 0; row -= ROW) {
      if (row === this.#row || this.#read(row, Slot.accepts) === 0) continue;
      if (this.#since(Date.now(), row, Slot.beatAt) > BUSY_AFTER_MS) continue;
      const order =
        this.#since(this.#read(best, Slot.open), row, Slot.open) ||
        this.#since(this.#read(best, Slot.lastTicket), row, Slot.lastTicket);
      if (order > 0) best = row;
    }
    return best;
  }

  /** How far `value` is past that of a slot, whose 32 bits wrap around. */
  #since(value: number, row: number, slot: number): number {
    return (value - this.#read(row, slot)) | 0;
  }

  #read(row: number, slot: number): number {
    return Atomics.load(this.#table, row + slot);
  }

  #write(slot: number, value: number): void {
    Atomics.store(this.#table, this.#row + slot, value);
  }
}
