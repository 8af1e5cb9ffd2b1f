// In Caddy, stripping `/a/` from `/a/b` leaves `b`, and configs count on it: `rewrite /c/{path}`.
// A request's path always begins with a slash here, so only placeholders and `path` go without it.
import type { HttpRequest } from '../../../../sdk/index.ts';

const unrooted = new WeakMap<HttpRequest, string>();

/** Makes what is left after a prefix the request's path. */
export function setRemainder(request: HttpRequest, remainder: string, prefix: string): void {
  request.rawPath = remainder;
  // The rest of a name keeps the slash, or `/a.b` could lengthen the host in `redir //host{path}`.
  if (remainder.startsWith('/') || (remainder !== '' && !prefix.endsWith('/'))) return;
  unrooted.set(request, request.rawPath);
  request.providePlaceholders((name) => {
    if (!isUnrooted(request)) return undefined;
    if (name === 'http.request.uri.path') return request.path.slice(1);
    return name === 'http.request.uri' && remainder !== '' ? request.uri.slice(1) : undefined;
  });
}

/** The path has been replaced, perhaps by the very same. `written` is how the config gave it. */
export function noteNewPath(request: HttpRequest, written: string): void {
  if (written.startsWith('/')) unrooted.delete(request);
  else unrooted.set(request, request.rawPath);
}

/** Whether Caddy would have this path without its first slash, as after `rewrite * index.php`. */
export const isUnrooted = (request: HttpRequest): boolean =>
  unrooted.get(request) === request.rawPath;
