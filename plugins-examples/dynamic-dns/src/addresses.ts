import { isIP, isIPv6, SocketAddress } from 'node:net';
import { IpRanges, PRIVATE_RANGES, type Logger } from 'tsddy/sdk';
import type { AddressQuery, AddressSource } from './contract.ts';

const LINK_LOCAL = ['169.254.0.0/16', 'fe80::/10'];
const LOCAL = new IpRanges([...PRIVATE_RANGES, ...LINK_LOCAL, 'fc00::/7', '0.0.0.0']);
/** Behind a carrier's NAT, or in a tailnet. */
const SHARED = new IpRanges(['100.64.0.0/10']);

export const isLocal = (address: string) => LOCAL.contains(address);
export const isPublic = (address: string) => !isLocal(address) && !SHARED.contains(address);

/** One spelling for each address, so that they can be compared as text. */
export const canonical = (address: string): string =>
  isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address;

/** For an address, the bits of the narrowest range that holds it; -1 if none does. */
function narrowest(ranges: readonly string[]): (address: string) => number {
  const parsed = ranges.map((text) => ({
    range: new IpRanges([text]),
    bits: Number(text.split('/')[1] ?? 128),
  }));
  return (address) =>
    Math.max(-1, ...parsed.filter(({ range }) => range.contains(address)).map(({ bits }) => bits));
}

/** The narrowest range decides. If any range is included, an address must lie in one. */
export function addressFilter(
  versions: readonly number[],
  include: readonly string[],
  exclude: readonly string[],
): AddressQuery['wants'] {
  const [included, excluded] = [narrowest(include), narrowest(exclude)];
  return (address, otherwise = true) => {
    if (!versions.includes(isIP(address))) return false;
    if (include.length > 0) return included(address) > excluded(address);
    return excluded(address) < 0 && otherwise;
  };
}

/** The wanted addresses of the first source that has any. */
export async function findAddresses(
  sources: readonly AddressSource[],
  query: AddressQuery,
  log: Logger,
): Promise<string[]> {
  for (const [index, source] of sources.entries()) {
    try {
      const wanted = (await source.addresses(query)).filter((address) => query.wants(address));
      if (wanted.length > 0) return [...new Set(wanted.map(canonical))].sort();
    } catch (error) {
      query.signal.throwIfAborted();
      log.warn('an address source failed', { source: index + 1, error });
    }
  }
  throw new Error('no source has found an address');
}
