import type { Writer } from '../wire.ts';
import { Type } from './frames.ts';

/** Older ranges are forgotten. A packet from before them counts as a repeat, and so as lost. */
const MOST_RANGES = 32;
/** Below the 25 ms that peers assume, so that a late timer does not look like a loss. */
const ACK_DELAY_MS = 20;
/** Delays are in units of 8 µs, which is the default. */
const UNITS_PER_MS = 125;

/** The packets that have arrived in one space, and when they must be acknowledged. */
export class Acknowledgements {
  /** When an ACK frame must go out, even alone. */
  dueAt = Infinity;
  /** Whether the peer is waiting for one, so that it should go along with anything else. */
  isWanted = false;
  /** The first and last number of each range, in turn, from the lowest up. */
  readonly #ranges: number[] = [];
  #floor = 0;
  #largestAt = 0;

  get largest(): number {
    return this.#ranges.at(-1) ?? -1;
  }

  has(number: number): boolean {
    return number < this.#floor || number <= (this.#ranges[this.#rangeBelow(number) + 1] ?? -1);
  }

  /** Notes a packet that it does not have yet. One of a handshake `isUrgent`. */
  add(number: number, elicitsAck: boolean, isUrgent: boolean, now: number): void {
    const ranges = this.#ranges;
    const isInOrder = number === this.largest + 1;
    if (number > this.largest) this.#largestAt = now;
    const at = this.#rangeBelow(number);
    const [joinsBelow, joinsAbove] = [ranges[at + 1] === number - 1, ranges[at + 2] === number + 1];
    if (joinsBelow && joinsAbove) ranges.splice(at + 1, 2);
    else if (joinsBelow) ranges[at + 1] = number;
    else if (joinsAbove) ranges[at + 2] = number;
    else ranges.splice(at + 2, 0, number, number);
    if (ranges.length > 2 * MOST_RANGES) this.#floor = (ranges.splice(0, 2)[1] ?? 0) + 1;
    if (!elicitsAck) return;
    this.dueAt = isUrgent || this.isWanted || !isInOrder ? now : now + ACK_DELAY_MS;
    this.isWanted = true;
  }

  /** Writes as many ranges as fit. There must be room for 32 bytes. */
  write(writer: Writer, now: number): void {
    const ranges = this.#ranges;
    const more = Math.min(ranges.length / 2 - 1, Math.floor((writer.room - 32) / 16));
    const delay = Math.floor((now - this.#largestAt) * UNITS_PER_MS);
    writer.byte(Type.ack).varint(this.largest).varint(delay).varint(more);
    for (let i = 0, at = ranges.length - 2; i <= more; i++, at -= 2) {
      const [first = 0, last = 0, above = 0] = [ranges[at], ranges[at + 1], ranges[at + 2]];
      if (i > 0) writer.varint(above - last - 2);
      writer.varint(last - first);
    }
    this.dueAt = Infinity;
    this.isWanted = false;
  }

  /** The index of the last range that begins at or below `number`, or -2. */
  #rangeBelow(number: number): number {
    let at = this.#ranges.length - 2;
    while (at >= 0 && (this.#ranges[at] ?? 0) > number) at -= 2;
    return at;
  }
}
