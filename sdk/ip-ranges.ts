import { isIP, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';
import type { IpSource } from './http/handler.ts';
import { shareThread } from './work/slices.ts';

/** What the word `private_ranges` stands for in a Caddyfile. */
export const PRIVATE_RANGES: readonly string[] = [
  '192.168.0.0/16',
  '172.16.0.0/12',
  '10.0.0.0/8',
  '127.0.0.1/8',
  'fd00::/8',
  '::1',
];

/** The words of a Caddyfile line, with the ranges in place of `private_ranges`. */
export const expandPrivateRanges = (words: readonly string[]): string[] =>
  words.includes('private_ranges')
    ? words.flatMap((word) => (word === 'private_ranges' ? PRIVATE_RANGES : [word]))
    : [...words];

const RANGE = /^([^/%]*)(?:\/(\d+))?(?:%(.+))?$/;
const [DOT, ZERO, COLON] = [0x2e, 0x30, 0x3a];
/** How the key of `::ffff:10.0.0.1` starts. */
const MAPPED_IPV4 = '\0\0\0\0\0\uffff';

/** An IPv4 address as a number; -1 for any other text. */
function ipv4Number(text: string): number {
  let address = 0;
  let part = -1;
  let dots = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === DOT && part >= 0) {
      address = address * 256 + part;
      part = -1;
      dots++;
    } else if (code >= ZERO && code <= ZERO + 9 && part !== 0) {
      part = Math.max(part, 0) * 10 + code - ZERO;
      if (part > 255) return -1;
    } else return -1;
  }
  return dots === 3 && part >= 0 ? address * 256 + part : -1;
}

/** A valid IPv6 address without a zone as a key: its eight groups as text that sorts as they do. */
function ipv6Key(text: string): string {
  const groups: number[] = [];
  let gap = 0;
  let start = 0;
  for (let at = 0, group = 0; at <= text.length; at++) {
    const code = at < text.length ? text.charCodeAt(at) : COLON;
    if (code === DOT) {
      const tail = ipv4Number(text.slice(start));
      groups.push(tail >>> 16, tail & 0xffff);
      break;
    }
    if (code !== COLON) group = group * 16 + (code & 15) + (code > COLON ? 9 : 0);
    else {
      if (at === start) gap = groups.length;
      else groups.push(group);
      [start, group] = [at + 1, 0];
    }
  }
  const whole = [0, 0, 0, 0, 0, 0, 0, 0];
  const skipped = 8 - groups.length;
  for (let i = 0; i < groups.length; i++) whole[i < gap ? i : i + skipped] = groups[i] ?? 0;
  return String.fromCharCode(...whole);
}

/** A key with all bits after the first `bits` taken from `fill`. */
function filled(key: string, bits: number, fill: '\0' | '\uffff'): string {
  if (bits === 128) return key;
  const index = bits >> 4;
  const free = 0xffff >> (bits & 15);
  const group = (key.charCodeAt(index) & ~free) | (fill.charCodeAt(0) & free);
  return (key.slice(0, index) + String.fromCharCode(group)).padEnd(8, fill);
}

/** Ranges that are searched by halving. Addresses are numbers for IPv4, and keys for IPv6. */
class Intervals<Address extends number | string> {
  #firsts: Address[] = [];
  #lasts: Address[] = [];

  add(first: Address, last: Address): void {
    this.#firsts.push(first);
    this.#lasts.push(last);
  }

  /** Sorting both ends apart pairs them anew, but leaves covered exactly what was. */
  sort(sorted: (addresses: Address[]) => Address[]): void {
    this.#firsts = sorted(this.#firsts);
    this.#lasts = sorted(this.#lasts);
  }

  has(address: Address): boolean {
    const firsts = this.#firsts;
    let low = 0;
    for (let high = firsts.length; low < high;) {
      const middle = (low + high) >>> 1;
      if ((firsts[middle] ?? address) <= address) low = middle + 1;
      else high = middle;
    }
    return low > 0 && address <= (this.#lasts[low - 1] ?? address);
  }
}

const newZone = () => ({ ipv4: new Intervals<number>(), ipv6: new Intervals<string>() });

const hasKey = ({ ipv4, ipv6 }: ReturnType<typeof newZone>, key: string) =>
  key.startsWith(MAPPED_IPV4)
    ? ipv4.has(key.charCodeAt(6) * 0x10000 + key.charCodeAt(7))
    : ipv6.has(key);

/**
 * IP addresses and CIDR ranges, each with an optional `%zone`. Throws on one that is neither.
 * An address is found by halving, so a long list costs a request next to nothing.
 */
export class IpRanges implements IpSource {
  readonly #anyZone = newZone();
  readonly #zones = new Map([['', this.#anyZone]]);

  constructor(ranges: readonly string[]) {
    for (const range of ranges) this.#add(range);
    this.#sort();
  }

  /** Like the constructor, for a list that may be long: the thread goes on serving meanwhile. */
  static async from(ranges: readonly string[]): Promise<IpRanges> {
    const result = new IpRanges([]);
    for (const [index, range] of ranges.entries()) {
      result.#add(range);
      if (index % 1000 === 999) await shareThread();
    }
    result.#sort();
    return result;
  }

  contains(address: string): boolean {
    const number = ipv4Number(address);
    if (number >= 0) return this.#anyZone.ipv4.has(number);
    if (!isIPv6(address)) return false;
    const mark = address.indexOf('%');
    const key = ipv6Key(mark < 0 ? address : address.slice(0, mark));
    const own = mark < 0 ? undefined : this.#zones.get(address.slice(mark + 1));
    return hasKey(this.#anyZone, key) || (own !== undefined && hasKey(own, key));
  }

  #sort(): void {
    for (const { ipv4, ipv6 } of this.#zones.values()) {
      ipv4.sort((numbers) => Array.from(new Float64Array(numbers).sort()));
      ipv6.sort((keys) => keys.sort());
    }
  }

  #add(range: string): void {
    const [, address = '', written, zone = ''] = RANGE.exec(range) ?? [];
    const number = ipv4Number(address);
    const most = number >= 0 ? 32 : 128;
    const bits = Number(written ?? most);
    if (bits > most || (number < 0 && !isIPv6(address)))
      throw new Error(`"${range}" is not an IP address or CIDR range`);
    const { ipv4, ipv6 } = this.#zones.getOrInsertComputed(zone, newZone);
    if (number >= 0) {
      const size = 2 ** (32 - bits);
      const first = number - (number % size);
      ipv4.add(first, first + size - 1);
    } else {
      const key = ipv6Key(address);
      ipv6.add(filled(key, bits, '\0'), filled(key, bits, '\uffff'));
    }
  }
}

/** The network of `bits` bits that an address is in, as CIDR; empty if there is none. */
export function maskAddress(address: string, bits: number): string {
  const family = isIP(address) === 4 ? ipaddr.IPv4 : ipaddr.IPv6;
  const cidr = `${address.split('%')[0]}/${bits}`;
  return family.isValidCIDR(cidr)
    ? `${family.networkAddressFromCIDR(cidr).toString()}/${bits}`
    : '';
}
