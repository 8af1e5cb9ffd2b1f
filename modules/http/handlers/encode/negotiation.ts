import type { HeaderMap } from '../../../../sdk/index.ts';
import { BoundedCache } from '../../files/bounded-cache.ts';

const weightsByHeader = new BoundedCache<Map<string, number>>(128 * 1024);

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
 * Those of `offers` that the client accepts, best first: by its weights, then by `preferred`, then
 * in its own order. As in Caddy, `*` asks for nothing.
 */
export function acceptedOffers<Offer extends { readonly encoding: string }>(
  headers: HeaderMap,
  offers: readonly Offer[],
  preferred: readonly string[],
): Offer[] {
  if (offers.length === 0 || !headers.has('accept-encoding')) return [];
  const weights = weightsByHeader.derive(headers.getAll('accept-encoding').join(), parseWeights);
  const weight = ({ encoding }: Offer) => weights.get(encoding) ?? 0;
  const rank = ({ encoding }: Offer) =>
    preferred.includes(encoding)
      ? preferred.indexOf(encoding)
      : preferred.length + [...weights.keys()].indexOf(encoding);
  return offers
    .filter((offer) => weight(offer) > 0)
    .sort((a, b) => weight(b) - weight(a) || rank(a) - rank(b));
}

/** Tells caches that the response depends on Accept-Encoding, unless that is said already. */
export function varyByEncoding(headers: HeaderMap): void {
  const isSaid = (value: string) => /(^|[, ])accept-encoding($|[, ])/i.test(value);
  if (!headers.getAll('vary').some(isSaid)) headers.append('Vary', 'Accept-Encoding');
}
