import type { RouteConfig } from 'tsddy/sdk';
import { assign, equals, hasMethod, not, plainPage, run, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import type { Place } from '../json/variables.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { status } from '../syntax/units.ts';
import { internalRedirect } from './internal-redirect.ts';
import { respond } from './output.ts';
import { isUrl, redirect, REDIRECTS } from './redirects.ts';

const STATUS = '{http.error.status_code}';
const PLAIN_PAGE = plainPage(`${STATUS} {http.error.status_text}`);

export function errorCodes(at: Directive): number[] {
  const words = at.args.slice(0, -1).filter((word) => !word.startsWith('='));
  if (words.length === 0) throw refuse(at, '"error_page" needs a status');
  return words.map((word) => status(at, word));
}

function showPage(place: Place): RouteConfig[] {
  const { at } = place;
  const target = at.args.at(-1) ?? '';
  const written = at.args.find((word) => word.startsWith('='))?.slice(1);
  const code = written ? status(at, written) : undefined;
  if (isUrl(target)) return redirect(code && REDIRECTS.includes(code) ? code : 302, target, place);
  const toGet = when(not(hasMethod('HEAD')), run({ handler: 'rewrite', method: 'GET' }));
  return [
    assign({ [STATE.status]: written ?? STATUS }),
    ...(target.startsWith('@') ? [] : [toGet]),
    ...internalRedirect(target, place),
  ];
}

function errorPage(place: Place): RouteConfig {
  const { site, scope, at } = place;
  const codes = errorCodes(at);
  if (codes.some((code) => code < 400 || code === 497)) {
    site.conversion.warn(at, '"error_page" has no effect on redirects of this server, or on 497');
  }
  const mark = scope.isOn('recursive_error_pages') ? 'recursive' : 'final';
  const route = when(
    { ...equals(STATUS, ...codes.map(String)), ...not(equals(STATE.failed, 'final')) },
    assign({ [STATE.failed]: mark }),
    ...showPage(place),
  );
  return site.conversion.from(at, route);
}

/** Runs routes, and answers their errors as the block says. */
export function withErrorPages(site: Site, scope: Scope, routes: RouteConfig[]): RouteConfig {
  const pages = site.share([
    ...scope.all('error_page').map((at) => errorPage({ site, scope, at })),
    assign({ [STATE.status]: '' }),
    ...respond(site, scope, run(PLAIN_PAGE)),
  ]);
  const handler = { handler: 'subroute', routes, errors: { routes: [pages] } };
  return site.conversion.from(scope.directive, run(handler));
}
