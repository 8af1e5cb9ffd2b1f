// The decisions that are in force, as a hash table in shared memory. A table never changes: the
// main thread builds the next one in slices, and all threads search it without a lock. A client is
// looked up once for each length of prefix that is in use, however many decisions there are.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { shareThread } from 'tsddy/sdk';

/** What CrowdSec has decided about a client. */
export interface Decision {
  /** `ban`, `captcha`, `throttle`, or a word of the operator's own. */
  readonly type: string;
  /** Who has decided it, such as `cscli` or `CAPI`. */
  readonly origin: string;
  /** Seconds since 1970. */
  readonly until: number;
}

type Kind = Pick<Decision, 'type' | 'origin'>;

/** An IPv6 address as four signed words. IPv4 is within `::ffff:0:0/96`. */
export type Address = readonly [number, number, number, number];

/** Plain data, so that it can be sent to the other threads. */
export interface Table {
  readonly rows: Uint32Array;
  /** By hash, the first row of a chain. Rows count from 1 here and in `NEXT`, and 0 ends a chain. */
  readonly buckets: Uint32Array;
  readonly kinds: readonly Kind[];
  /** The lengths of prefix that are in use. */
  readonly lengths: Readonly<Record<Family, readonly number[]>>;
  /** By kind, the number of rows. */
  readonly counts: Readonly<Record<Family, readonly number[]>>;
}

export type Family = 'ipv4' | 'ipv6';

/** A row has the four words of a network's address, and then these. */
const [BITS, ID, UNTIL, KIND, NEXT] = [4, 5, 6, 7, 8];
const ROW = 9;
const ROWS_AT_ONCE = 512;
const RANGE = /^([^/]+)(?:\/(\d{1,3}))?$/;

/** Undefined for what is no IP address, such as the client of a Unix socket. */
export function parseIp(text: string): Address | undefined {
  const family = isIP(text);
  if (family === 0) return undefined;
  if (family === 4) {
    return [0, 0, 0xffff, text.split('.').reduce((word, part) => (word << 8) | Number(part), 0)];
  }
  const { parts } = ipaddr.IPv6.parse(text.replace(/%.*/, ''));
  const word = (at: number) => ((parts[at] ?? 0) << 16) | (parts[at + 1] ?? 0);
  return [word(0), word(2), word(4), word(6)];
}

export const familyOf = (words: ArrayLike<number>, at = 0): Family =>
  words[at] === 0 && words[at + 1] === 0 && words[at + 2] === 0xffff ? 'ipv4' : 'ipv6';

/** Writes the network of `bits` bits that has this address to the start of a row. */
function writeNetwork(address: Address, bits: number, rows: Uint32Array, at: number): void {
  for (let word = 0; word < 4; word++) {
    const kept = Math.min(bits - word * 32, 32);
    rows[at + word] = kept <= 0 ? 0 : (address[word] ?? 0) & (-1 << (32 - kept));
  }
  rows[at + BITS] = bits;
}

function bucketOf(rows: Uint32Array, at: number, buckets: Uint32Array): number {
  let hash = 0;
  for (let word = 0; word <= BITS; word++) {
    hash = Math.imul(hash ^ (rows[at + word] ?? 0), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash & (buckets.length - 1);
}

/** Of two decisions, any other counts before a throttle, and then the one that lasts longer. */
export function stricter(first: Decision | undefined, second: Decision): Decision {
  if (!first) return second;
  const isMild = first.type === 'throttle';
  if (isMild !== (second.type === 'throttle')) return isMild ? second : first;
  return second.until > first.until ? second : first;
}

const wanted = new Uint32Array(BITS + 1);

/** The strictest decision for an address that lasts beyond `now`, in seconds. */
export function findDecision(table: Table, address: Address, now: number): Decision | undefined {
  const { rows, buckets, kinds } = table;
  let found: Decision | undefined;
  for (const bits of table.lengths[familyOf(address)]) {
    writeNetwork(address, bits, wanted, 0);
    for (let row = buckets[bucketOf(wanted, 0, buckets)]; row; row = rows[(row - 1) * ROW + NEXT]) {
      const at = (row - 1) * ROW;
      let word = 0;
      while (word <= BITS && rows[at + word] === wanted[word]) word++;
      const [until = 0, kind] = word > BITS ? [rows[at + UNTIL], kinds[rows[at + KIND] ?? 0]] : [];
      if (kind && until > now) found = stricter(found, { ...kind, until });
    }
  }
  return found;
}

const sharedWords = (length: number) => new Uint32Array(new SharedArrayBuffer(length * 4));

/** Collects changes to a table, and makes the next one. */
export class TableBuilder {
  readonly #base: Uint32Array;
  readonly #kinds: Kind[];
  readonly #removed = new Set<number>();
  #added = new Uint32Array(ROW * 64);
  #used = 0;

  constructor(base?: Table) {
    this.#base = base?.rows ?? new Uint32Array(0);
    this.#kinds = [...(base?.kinds ?? [])];
  }

  get hasChanges(): boolean {
    return this.#used > 0 || this.#removed.size > 0;
  }

  /** `value` is an address or a CIDR range. False if it is neither. */
  add(id: number, value: string, { type, origin, until }: Decision): boolean {
    const [, text = '', length] = RANGE.exec(value) ?? [];
    const address = parseIp(text);
    const bits = length === undefined ? 128 : Number(length) + (text.includes(':') ? 0 : 96);
    if (!address || bits > 128) return false;
    if (this.#used === this.#added.length) {
      const larger = new Uint32Array(this.#used * 2);
      larger.set(this.#added);
      this.#added = larger;
    }
    let kind = this.#kinds.findIndex((each) => each.type === type && each.origin === origin);
    if (kind < 0) kind = this.#kinds.push({ type, origin }) - 1;
    writeNetwork(address, bits, this.#added, this.#used);
    this.#added.set(
      [id, Math.min(Math.max(Math.ceil(until), 0), 2 ** 32 - 1), kind],
      this.#used + ID,
    );
    this.#used += ROW;
    return true;
  }

  remove(id: number): void {
    this.#removed.add(id >>> 0);
  }

  /** Leaves out what has ended by `now`, in seconds. */
  async build(now: number): Promise<Table> {
    const most = this.#base.length + this.#used;
    const rows = sharedWords(most);
    const buckets = sharedWords(2 ** Math.ceil(Math.log2(most / ROW + 1) + 1));
    const lengths = { ipv4: new Set<number>(), ipv6: new Set<number>() };
    const counts = { ipv4: this.#kinds.map(() => 0), ipv6: this.#kinds.map(() => 0) };
    let to = 0;
    for (const source of [this.#base, this.#added.subarray(0, this.#used)]) {
      for (let at = 0; at < source.length; at += ROW) {
        if (at % (ROWS_AT_ONCE * ROW) === 0) await shareThread();
        if ((source[at + UNTIL] ?? 0) <= now || this.#removed.has(source[at + ID] ?? 0)) continue;
        for (let word = 0; word < NEXT; word++) rows[to + word] = source[at + word] ?? 0;
        const [bucket, family] = [bucketOf(rows, to, buckets), familyOf(rows, to)];
        const kind = rows[to + KIND] ?? 0;
        lengths[family].add(rows[to + BITS] ?? 0);
        counts[family][kind] = (counts[family][kind] ?? 0) + 1;
        rows[to + NEXT] = buckets[bucket] ?? 0;
        to += ROW;
        buckets[bucket] = to / ROW;
      }
    }
    return {
      rows: rows.subarray(0, to),
      buckets,
      kinds: this.#kinds,
      lengths: { ipv4: [...lengths.ipv4], ipv6: [...lengths.ipv6] },
      counts,
    };
  }
}
