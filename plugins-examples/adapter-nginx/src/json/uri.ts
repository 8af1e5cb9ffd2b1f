// Changes to the request's URI, and the internal redirects that follow them.
import type { RouteConfig } from 'tsddy/sdk';
import { assign, equals, fail, fits, not, plainPage, read, run, STATE, when } from './routes.ts';
import type { Site } from './site.ts';
import { QUERY, template, type Place } from './variables.ts';

/** The path that the last `file` matcher chose. A rewrite encodes it exactly once. */
export const FOUND_PATH = '{http.matchers.file.relative}';

export const PRESENT_URI = '{http.request.uri}';

export const rewrite = (uri: string) => run({ handler: 'rewrite', uri });
export const noteUri = () => when({ path_regexp: { name: 'uri', pattern: '(?s)^.*' } });

/**
 * Sets the path from decoded text. A rewrite would decode a variable again, and so turn `%2e%2e`
 * into `..`; a `file` matcher that assumes its file exists hands the text over unharmed.
 */
export function setPath(site: Site, path: string): RouteConfig[] {
  if (/^\/[\w./-]*$/.test(path)) return [rewrite(path), noteUri()];
  const target = read(STATE.target);
  const file = { try_files: [target], try_policy: 'first_exist_fallback' };
  const endsInSlash = { ...fits(target, '/$'), ...not(equals(FOUND_PATH, '/')) };
  const apply = [
    when(not({ file }), fail(400)),
    when({ file }, rewrite(FOUND_PATH)),
    when(endsInSlash, rewrite(`${FOUND_PATH}/`)),
    noteUri(),
  ];
  return [assign({ [STATE.target]: path }), site.share(apply)];
}

/** What becomes of the request's query: kept after the target's own, or only if that has none. */
type OldQuery = 'append' | 'default' | 'drop';

/** Sets the URI to a target as a config writes it. */
export function setUri(written: string, place: Place, oldQuery: OldQuery): RouteConfig[] {
  const [, path = '', query] = /^([^?]*)(?:\?(.*))?$/s.exec(written.replace('$is_args', '?')) ?? [];
  // A rewrite encodes the values in a query, so there an argument is read in its decoded form.
  const local = (name: string) =>
    name.startsWith('arg_') ? `{http.request.uri.query.${name.slice('arg_'.length)}}` : undefined;
  const own = template(query ?? '', { ...place, local }).replaceAll('#', '%23');
  const parts = [own, oldQuery === 'append' && QUERY].filter(Boolean);
  const keepsQuery = query === undefined && oldQuery !== 'drop';
  const routes = setPath(place.site, template(path, place));
  return keepsQuery ? routes : routes.toSpliced(1, 0, rewrite(`?${parts.join('&')}`));
}

const MOST_REDIRECTS = 10;
const cycle = run({ ...plainPage('500 Too many internal redirects'), status_code: 500 });

/** Goes on at the server's rewrites, the search of its locations, or a named location. */
export function reenter(site: Site, point: 'start' | 'search' | `@${string}`): RouteConfig {
  const { hops, internal, changed, broke, branch } = STATE;
  return site.share([
    when(equals(hops, '+'.repeat(MOST_REDIRECTS)), cycle),
    assign({ [hops]: `${read(hops)}+`, [internal]: '1', [changed]: '', [broke]: '', [branch]: '' }),
    site.jump(point),
  ]);
}
