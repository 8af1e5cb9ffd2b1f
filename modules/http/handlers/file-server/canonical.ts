import { posix } from 'node:path';
import type { HttpRequest, HttpResponse } from '../../../../sdk/index.ts';
import { cleanPath, cleanRawPath } from '../../request/url.ts';

/**
 * Redirects a request for a folder without its last slash, or for a file with one, and says whether
 * it did. A rewrite that changed the last name was meant, and a redirect might loop with it.
 */
export function redirectToCanonical(
  request: HttpRequest,
  response: HttpResponse,
  found: 'file' | 'index' | 'listing',
): boolean {
  const { original } = request;
  const isFolder = found !== 'file';
  // Matchers have seen the cleaned path, so `/file/.` is as wrong a spelling as `/file/`.
  const asked = cleanPath(original.path);
  if (asked.endsWith('/') === isFolder) return false;
  const name = posix.basename(request.cleanPath);
  // Stripping `/docs` from `/docs` leaves no name, and a listing's links still need the slash.
  const isStripped = found === 'listing' && name === '' && !request.error;
  if (name !== posix.basename(asked) && !isStripped) return false;
  // Backslashes are escaped in a raw path, so with one first slash no browser sees a host in it.
  const path = cleanRawPath(original.rawPath).replace(/(?<!\/|%2f)(?:\/|%2f)+$/i, '') || '/';
  if (path === '/' && !isFolder) return false;
  const query = original.rawQuery && `?${original.rawQuery}`;
  response.status = 308;
  response.headers.set('Location', (isFolder && path !== '/' ? `${path}/` : path) + query);
  response.end();
  return true;
}
