import { isIP, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';
import type { IpSource } from './http/handler.ts';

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
const [DOT, ZERO] = [0x2e, 0x30];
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

/** The eight groups of a valid IPv6 address without a zone. */
function ipv6Groups(text: string): number[] {
  const groups: number[] = [];
  let gap = -1;
  for (const part of text.split(':')) {
    if (part === '') gap = groups.length;
    else if (!part.includes('.')) groups.push(Number.parseInt(part, 16));
    else groups.push(ipv4Number(part) >>> 16, ipv4Number(part) & 0xffff);
  }
  while (groups.length < 8) groups.splice(gap, 0, 0);
  return groups;
}

/** Groups as text that sorts as the addresses do, with the bits after the first `bits` all `fill`. */
function ipv6Key(groups: readonly number[], bits = 128, fill: 0 | 0xffff = 0): string {
  const filled = groups.map((group, index) => {
    const free = 0xffff >> Math.min(Math.max(bits - 16 * index, 0), 16);
    return (group & ~free) | (fill & free);
  });
  return String.fromCharCode(...filled);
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

/**
 * IP addresses and CIDR ranges, each with an optional `%zone`. Throws on one that is neither.
 * Looking an address up takes about as long among a million ranges as among ten.
 */
export class IpRanges implements IpSource {
  readonly #anyZone = newZone();
  readonly #zones = new Map([['', this.#anyZone]]);

  constructor(ranges: readonly string[]) {
    for (const range of ranges) this.#add(range);
    for (const { ipv4, ipv6 } of this.#zones.values()) {
      ipv4.sort((numbers) => Array.from(new Float64Array(numbers).sort()));
      ipv6.sort((keys) => keys.sort());
    }
  }

  contains(address: string): boolean {
    const number = ipv4Number(address);
    if (number >= 0) return this.#anyZone.ipv4.has(number);
    if (!isIPv6(address)) return false;
    const [bare = '', zone = ''] = address.split('%');
    const key = ipv6Key(ipv6Groups(bare));
    const isIn = ({ ipv4, ipv6 }: ReturnType<typeof newZone>) =>
      key.startsWith(MAPPED_IPV4)
        ? ipv4.has(key.charCodeAt(6) * 0x10000 + key.charCodeAt(7))
        : ipv6.has(key);
    const own = zone && this.#zones.get(zone);
    return isIn(this.#anyZone) || (own ? isIn(own) : false);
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
      const groups = ipv6Groups(address);
      const first = ipv6Key(groups, bits);
      ipv6.add(first, bits === most ? first : ipv6Key(groups, bits, 0xffff));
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
