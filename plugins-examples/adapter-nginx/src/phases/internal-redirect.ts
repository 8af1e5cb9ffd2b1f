import { didYouMean, type RouteConfig } from 'tsddy/sdk';
import { fail } from '../json/routes.ts';
import { reenter, rewrite, setPath, setUri } from '../json/uri.ts';
import { template, type Place } from '../json/variables.ts';

/** Unlike `rewrite`, these directives take a query out of `$request_uri`. */
function setTarget(target: string, place: Place): RouteConfig[] {
  const { site } = place;
  const [, start] = /^([^?]*)\$request_uri$/.exec(target) ?? [];
  if (start === undefined) return setUri(target, place, 'drop');
  const original = template('$request_uri', place);
  const path = template(start, place) + site.extract(original, '^([^?]*)');
  return setPath(site, path).toSpliced(1, 0, rewrite(`${original}?`));
}

/** Serves a URI or a named location instead, as `try_files` and `error_page` do. */
export function internalRedirect(target: string, place: Place): RouteConfig[] {
  const { site, at } = place;
  if (!target.startsWith('@')) return [...setTarget(target, place), reenter(site, 'start')];
  const names = site.locationNames;
  if (!names.has(target)) {
    // nginx starts with such a config too, and fails only the requests that come this way.
    const hint = didYouMean(target, names) ?? 'such requests get 500';
    site.conversion.warn(at, `the server has no location ${target}; ${hint}`);
    return [fail(500)];
  }
  return [reenter(site, `@${target.slice(1)}`)];
}
