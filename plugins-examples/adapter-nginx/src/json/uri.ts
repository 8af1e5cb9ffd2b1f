// Changes to the request's URI, and the internal redirects that follow them.
import type { RouteConfig } from 'tsddy/sdk';
import { assign, equals, fail, fits, not, plainPage, read, run, STATE, when } from './routes.ts';
import type { Site } from './site.ts';
import { template, variablesIn, type Place } from './variables.ts';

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

/** `$uri` and the groups of a pattern are decoded text, which must not add arguments. */
function decodedIn(query: string, place: Place): string[] {
  const { captured } = place.site.conversion;
  return variablesIn(query)
    .filter((name) => /^(\d|(document_)?uri)$/.test(name) || captured.has(name))
    .map((name) => template(`$${name}`, place));
}

/** Sets the query as a config writes it. */
export function setQuery(written: string, place: Place, append = false): RouteConfig {
  // `set $args` is given groups of the query, which are encoded already.
  const decoded = place.at.name === 'set' ? [] : decodedIn(written, place);
  return run({ handler: 'nginx_query', query: template(written, place), decoded, append });
}

/** Sets the URI to a target as a config writes it. The request's query is dropped or follows. */
export function setUri(written: string, place: Place, oldQuery: 'append' | 'drop'): RouteConfig[] {
  const [, path = '', query] = /^([^?]*)(?:\?(.*))?$/s.exec(written.replace('$is_args', '?')) ?? [];
  const routes = setPath(place.site, template(path, place));
  if (query === undefined && oldQuery === 'append') return routes;
  // The new path is worked out from the old query, and the new query from the old `$uri`.
  return routes.toSpliced(1, 0, setQuery(query ?? '', place, oldQuery === 'append'));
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
