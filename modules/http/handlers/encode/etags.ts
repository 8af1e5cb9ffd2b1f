// An encoded body is another representation, so its strong ETag has the encoding as a suffix.
import type { HeaderMap } from '../../../../sdk/index.ts';

export const withSuffix = (etag: string, encoding: string): string =>
  etag.startsWith('W/') ? etag : `${etag.replace(/"$/, '')}-${encoding}"`;

/** Gives later handlers the tags that they made. Returns what the client sent, if that differs. */
export function stripSuffixes(request: HeaderMap, encoding: string): string | undefined {
  if (!request.has('if-none-match')) return undefined;
  const sent = request.getAll('if-none-match').join(', ');
  const stripped = sent.replaceAll(`-${encoding}"`, '"');
  if (stripped === sent) return undefined;
  request.set('If-None-Match', stripped);
  return sent;
}
