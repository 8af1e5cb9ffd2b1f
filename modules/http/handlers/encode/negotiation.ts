import type { LRUCache } from 'lru-cache';
import type { HeaderMap } from '../../../../sdk/index.ts';
import { byteCache, cached } from '../../files/memory.ts';

/** What a longer Accept-Encoding goes on to say is not read. */
const LONGEST_HEADER = 1024;

function parseWeights(header: string): Map<string, number> {
  const weights = new Map<string, number>();
  for (const item of header.toLowerCase().split(',')) {
    const [name = '', parameter = ''] = item.split(';');
    const weight = Number(/^q=([\d.]+)$/.exec(parameter.trim())?.[1]);
    weights.set(name.trim(), weight <= 1 ? weight : 1);
  }
  return weights;
}

/**
 * Gives a function for those of `offers` that a client accepts, best first: by its weights, then by
 * `preferred`, then in its own order. As in Caddy, `*` asks for nothing.
 */
export function negotiator<Offer extends { readonly encoding: string }>(
  offers: readonly Offer[],
  preferred: readonly string[],
): (headers: HeaderMap) => readonly Offer[] {
  function choose(header: string): Offer[] {
    const weights = parseWeights(header.slice(0, LONGEST_HEADER));
    const weight = ({ encoding }: Offer) => weights.get(encoding) ?? 0;
    const rank = ({ encoding }: Offer) =>
      preferred.includes(encoding)
        ? preferred.indexOf(encoding)
        : preferred.length + [...weights.keys()].indexOf(encoding);
    return offers
      .filter((offer) => weight(offer) > 0)
      .sort((a, b) => weight(b) - weight(a) || rank(a) - rank(b));
  }
  // Made on first use, since a config may have thousands of sites.
  let choices: LRUCache<string, Offer[]> | undefined;
  return (headers) =>
    cached(
      (choices ??= byteCache(8 * 1024, () => 0)),
      headers.getAll('accept-encoding').join(),
      choose,
    );
}

const saysEncoding = (vary: string) => /(^|[, ])accept-encoding($|[, ])/i.test(vary);

/** Tells caches that the response depends on Accept-Encoding, unless that is said already. */
export function varyByEncoding(headers: HeaderMap): void {
  if (headers.has('vary') && headers.getAll('vary').some(saysEncoding)) return;
  headers.append('Vary', 'Accept-Encoding');
}
