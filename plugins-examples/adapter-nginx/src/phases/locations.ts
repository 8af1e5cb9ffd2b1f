// The search for a location, and the phases that a request goes through in the one it finds.
import { quotePattern, type RouteConfig } from 'tsddy/sdk';
import { content, passOf } from '../content/content.ts';
import { assign, equals, fail, fits, isSet, literal, read, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { reenter } from '../json/uri.ts';
import { URI } from '../json/variables.ts';
import type { Scope } from '../scope.ts';
import { refuse } from '../syntax/directive.ts';
import { accessRules } from './access.ts';
import { checkDeclaredSize } from './body-size.ts';
import { withErrorPages } from './error-pages.ts';
import { headOf, type LocationHead } from './location-head.ts';
import { redirectToSlash } from './redirects.ts';
import { branchName, script } from './script.ts';

type Location = LocationHead & { readonly scope: Scope };

function serve(site: Site, scope: Scope): RouteConfig {
  const branches = scope === site.scope ? [] : scope.children('if');
  return site.share([
    ...accessRules(site, scope),
    ...branches.map((branch) =>
      when(
        equals(STATE.branch, branchName(branch)),
        withErrorPages(site, branch, content(site, branch)),
      ),
    ),
    ...content(site, scope),
  ]);
}

/** All that happens once a block is chosen. A server's own script has run by then. */
function enter(site: Site, scope: Scope): RouteConfig {
  const served = serve(site, scope);
  if (scope === site.scope) return withErrorPages(site, scope, [checkDeclaredSize(scope), served]);
  const last = reenter(site, 'search');
  const broken = site.share([assign({ [STATE.broke]: read(STATE.changed) }), served]);
  const steps = script(site, scope, { last, break: broken });
  return withErrorPages(site, scope, [
    ...(scope.owner('internal') ? [when(equals(STATE.internal, ''), fail(404))] : []),
    // A named location is entered without this check.
    ...(headOf(scope).modifier === '@' ? [] : [checkDeclaredSize(scope)]),
    ...(steps.length > 0 ? [...steps, when(isSet(STATE.changed), last)] : []),
    served,
  ]);
}

function locationsIn(parent: Scope): Location[] {
  const outer = headOf(parent);
  const seen = new Set<string>();
  return parent.children('location').map((scope) => {
    const location = { ...headOf(scope), scope };
    const { modifier, text, isPrefix, isPattern } = location;
    const wrong = (message: string) => refuse(scope.directive, `location "${text}" ${message}`);
    const key = `${isPrefix ? '' : modifier} ${text}`;
    if (!isPattern && seen.has(key)) throw wrong('is given twice');
    seen.add(key);
    if (parent.directive.name === 'server') return location;
    if (modifier === '@' || !(outer.isPrefix || outer.isPattern))
      throw wrong('cannot be nested here');
    if (!isPattern && !text.startsWith(outer.text)) throw wrong(`is outside "${outer.text}"`);
    return location;
  });
}

/** `location /app/` that passes requests on also answers `/app`, unless that has its own. */
function slashRedirects(site: Site, locations: Location[]): RouteConfig[] {
  const fixed = locations.filter(({ isPrefix, modifier }) => isPrefix || modifier === '=');
  const withSlash = new Set(fixed.map(({ text }) => `${text}/`));
  return fixed
    .filter(({ text, scope }) => /.\/$/.test(text) && passOf(scope))
    .filter(({ text }) => !withSlash.has(text))
    .map(({ text, scope }) =>
      when(equals(URI, literal(text.slice(0, -1))), ...redirectToSlash(site, scope)),
    );
}

/**
 * An exact location wins. Otherwise the search goes on inside the longest prefix, and then tries
 * the patterns of each level from the inside out, but for a level whose prefix has `^~`.
 */
function search(site: Site, parent: Scope, outerPatterns: RouteConfig[]): RouteConfig[] {
  const locations = locationsIn(parent);
  const ownPatterns = locations
    .filter(({ isPattern }) => isPattern)
    .map(({ modifier, text, scope }) => {
      const match = site.conversion.matcher(scope.directive, URI, text, modifier === '~*');
      return when(match, ...search(site, scope, []));
    });
  const patterns = [...(ownPatterns.length > 0 ? [site.share(ownPatterns)] : []), ...outerPatterns];
  const exact = locations
    .filter(({ modifier }) => modifier === '=')
    .map(({ text, scope }) => when(equals(URI, literal(text)), ...search(site, scope, [])));
  const prefixes = locations
    .filter(({ isPrefix }) => isPrefix)
    .sort((a, b) => b.text.length - a.text.length)
    .map(({ modifier, text, scope }) => {
      const inside = search(site, scope, modifier === '^~' ? outerPatterns : patterns);
      return when(fits(URI, `^${quotePattern(text)}`), ...inside);
    });
  for (const { modifier, text, scope } of locations) {
    if (modifier === '@') site.define(`@${text}`, search(site, scope, []));
  }
  const redirects = slashRedirects(site, locations);
  return [...exact, ...redirects, ...prefixes, ...patterns, enter(site, parent)];
}

/** Defines the routes of a server block, and gives the one that a request starts at. */
export function serverRoutes(site: Site): RouteConfig {
  const { scope } = site;
  const found = site.define('search', [
    assign({ [STATE.changed]: '' }),
    ...search(site, scope, []),
  ]);
  const steps = script(site, scope, { last: found, break: found });
  return site.define('start', [withErrorPages(site, scope, [...steps, found])]);
}
