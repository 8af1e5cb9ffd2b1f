import { didYouMean, type RouteConfig } from 'tsddy/sdk';
import { fail } from '../json/routes.ts';
import { reenter, setUri } from '../json/uri.ts';
import type { Place } from '../json/variables.ts';

/** Serves a URI or a named location instead, as `try_files` and `error_page` do. */
export function internalRedirect(target: string, place: Place): RouteConfig[] {
  const { site, at } = place;
  if (!target.startsWith('@')) return [...setUri(target, place, 'drop'), reenter(site, 'start')];
  const names = site.scope.own('location').flatMap(({ args }) => args);
  if (!names.includes(target)) {
    // nginx starts with such a config too, and fails only the requests that come this way.
    const hint = didYouMean(target, names) ?? 'such requests get 500';
    site.conversion.warn(at, `the server has no location ${target}; ${hint}`);
    return [fail(500)];
  }
  return [reenter(site, `@${target.slice(1)}`)];
}
