import { isIP } from 'node:net';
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
  words.flatMap((word) => (word === 'private_ranges' ? PRIVATE_RANGES : [word]));

interface Range {
  readonly base: ipaddr.IPv4 | ipaddr.IPv6;
  readonly bits: number;
  readonly zone: string | undefined;
}

function parseRange(text: string): Range {
  const [, address = '', written, zone] = /^([^/%]*)(?:\/(\d+))?(?:%(.+))?$/.exec(text) ?? [];
  const most = isIP(address) === 4 ? 32 : 128;
  const bits = Number(written ?? most);
  if (!isIP(address) || bits > most)
    throw new Error(`"${text}" is not an IP address or CIDR range`);
  return { base: ipaddr.parse(address), bits, zone };
}

const MOST_REMEMBERED = 1024;

/** IP addresses and CIDR ranges, each with an optional `%zone`. Throws on one that is neither. */
export class IpRanges implements IpSource {
  readonly #ranges: readonly Range[];
  /** The same few peers ask again and again, and parsing an address costs more than a lookup. */
  readonly #answers = new Map<string, boolean>();

  constructor(ranges: readonly string[]) {
    this.#ranges = ranges.map(parseRange);
  }

  contains(address: string): boolean {
    let answer = this.#answers.get(address);
    if (answer !== undefined) return answer;
    if (!isIP(address)) return false;
    const [bare = '', ownZone] = address.split('%');
    const ip = ipaddr.process(bare);
    answer = this.#ranges.some(
      ({ base, bits, zone }) =>
        base.kind() === ip.kind() && ip.match(base, bits) && (!zone || zone === ownZone),
    );
    if (this.#answers.size >= MOST_REMEMBERED) this.#answers.clear();
    this.#answers.set(address, answer);
    return answer;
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
