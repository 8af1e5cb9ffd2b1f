// What one server tells the others, as text. The first line has the time of writing and how many
// milliseconds the report counts for. Each further line has the digest of a zone's key, and then
// pairs of an age in milliseconds and a number of events.
import { hash } from 'node:crypto';
import { shareThread } from '../../../../sdk/index.ts';
import type { Group, Zone } from './zone.ts';

export const MOST_REPORT_BYTES = 1 << 20;
const HEAD = /^tsddy-rate-limit-1 (\d{1,15}) (\d{1,15})\n/;
const ROW = /^[\w-]{16}(?: \d{1,15} \d{1,7}){1,16}$/;
/** Keys are ranked by how much of their limit they have used, in so many steps. */
const RANKS = 20;

/** Keys may be secrets, so the storage never sees them. */
export const digestOf = (zone: string, key: string): string =>
  hash('sha256', `${zone.length} ${zone}${key}`, 'base64url').slice(0, 16);

/** The keys that are nearest to their limit come first, and the rest is left out if it is too long. */
export async function writeReport(zones: ReadonlyMap<string, Zone>): Promise<Buffer | undefined> {
  const [written, now] = [Date.now(), performance.now()];
  const ranks = Array.from({ length: RANKS + 1 }, () => ({ text: '' }));
  let lasts = 0;
  for (const [name, zone] of zones) {
    for (const [index, key] of zone.keys().reverse().entries()) {
      if (index % 100 === 99) await shareThread();
      const groups = zone.groupsOf(key, now);
      const used = groups.reduce((sum, { count }) => sum + count, 0) / zone.kept.events;
      const rank = ranks[Math.floor((1 - used) * RANKS)];
      if (!groups[0] || !rank || rank.text.length > MOST_REPORT_BYTES) continue;
      const pairs = groups.map(
        ({ time, count }) => `${Math.max(Math.floor(now - time), 0)} ${count}`,
      );
      rank.text += `${digestOf(name, key)} ${pairs.join(' ')}\n`;
      lasts = Math.max(lasts, Math.ceil(groups[0].time + zone.kept.window - now));
    }
  }
  if (lasts === 0) return undefined;
  let text = `tsddy-rate-limit-1 ${written} ${lasts}\n`;
  for (const rank of ranks) if (text.length < MOST_REPORT_BYTES) text += rank.text;
  return Buffer.from(text.slice(0, text.lastIndexOf('\n', MOST_REPORT_BYTES - 1) + 1), 'latin1');
}

/** Another server's report. It is kept as the text that it is, with an index of its lines. */
export class Report {
  /** By the clock of its server. */
  readonly written: number;
  readonly lasts: number;
  /** When it was written, by `performance.now()`. */
  time: number;
  readonly #text: string;
  readonly #rows = new Map<string, number>();

  /** Keeps no more than `mostBytes`, and throws if it is no report. */
  constructor(bytes: Uint8Array, mostBytes: number) {
    this.#text = Buffer.from(bytes.subarray(0, mostBytes)).toString('latin1');
    const head = HEAD.exec(this.#text);
    if (!head) throw new Error('it holds no counts that this version can read');
    [this.written, this.lasts] = [Number(head[1]), Number(head[2])];
    this.time = performance.now() - Math.max(Date.now() - this.written, 0);
  }

  async index(): Promise<void> {
    const text = this.#text;
    for (let end = text.indexOf('\n'), count = 1; ; count++) {
      const start = end + 1;
      end = text.indexOf('\n', start);
      if (end < 0) return;
      if (ROW.test(text.slice(start, end)))
        this.#rows.set(text.slice(start, start + 16), start + 17);
      if (count % 500 === 0) await shareThread();
    }
  }

  groupsOf(digest: string): Group[] {
    const start = this.#rows.get(digest);
    if (start === undefined) return [];
    const numbers = this.#text.slice(start, this.#text.indexOf('\n', start)).split(' ');
    return Array.from({ length: numbers.length / 2 }, (_, i) => ({
      time: this.time - Number(numbers[2 * i]),
      count: Number(numbers[2 * i + 1]),
    }));
  }
}
