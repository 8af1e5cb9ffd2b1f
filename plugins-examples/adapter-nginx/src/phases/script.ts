// rewrite, return, set, break and if, which run in the order they are written.
import type { RouteConfig } from 'tsddy/sdk';
import { contentType } from '../content/media-types.ts';
import { assign, fail, run, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { setQuery, setUri } from '../json/uri.ts';
import { isBuiltIn, template, URI, userVariable, type Place } from '../json/variables.ts';
import { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { status } from '../syntax/units.ts';
import { condition } from './conditions.ts';
import { withErrorPages } from './error-pages.ts';
import { respond } from './output.ts';
import { isUrl, redirect, redirectRewritten, REDIRECTS } from './redirects.ts';

/** Where a request goes when a script ends early. */
export interface Exits {
  readonly last: RouteConfig;
  readonly break: RouteConfig;
}

const CLOSE_CONNECTION = 444;

const branchNumbers = new WeakMap<Directive, number>();

/** Tells the `if` blocks of one location apart. */
export function branchName({ directive, parent }: Scope): string {
  if (!branchNumbers.has(directive)) {
    for (const [index, each] of parent?.own('if').entries() ?? []) branchNumbers.set(each, index);
  }
  return String(branchNumbers.get(directive));
}

function returnRoutes(place: Place): RouteConfig[] {
  const { site, scope, at } = place;
  const [first = '', text] = at.args;
  if (text === undefined && isUrl(first)) return redirect(302, first, place);
  const code = status(at, first);
  if (REDIRECTS.includes(code)) return redirect(code, text ?? '', place);
  if (code === CLOSE_CONNECTION && !text) return [run({ handler: 'static_response', abort: true })];
  if (code >= 400 && !text) return [withErrorPages(site, scope, [fail(code)])];
  const answer = {
    handler: 'static_response',
    status_code: code,
    body: template(text ?? '', { ...place, isLenient: true }),
    ...(code !== 204 && { headers: { 'Content-Type': [contentType(site, scope)] } }),
  };
  return respond(site, scope, run(answer));
}

function rewritten(place: Place, exits: Exits): RouteConfig[] {
  const [, target = '', flag] = place.at.args;
  if (flag !== undefined && !['last', 'break', 'redirect', 'permanent'].includes(flag)) {
    throw refuse(place.at, `"${flag}" is not a flag`, 'use last, break, redirect or permanent');
  }
  if (flag === 'permanent') return redirectRewritten(301, target, place);
  if (flag === 'redirect' || isUrl(target)) return redirectRewritten(302, target, place);
  const routes = [
    ...setUri(target.replace(/\?$/, ''), place, target.endsWith('?') ? 'drop' : 'append'),
    assign({ [STATE.changed]: '1', [STATE.internal]: '1' }),
  ];
  return flag ? [...routes, flag === 'last' ? exits.last : exits.break] : routes;
}

function setRoutes(place: Place): RouteConfig[] {
  const [name = '', value = ''] = place.at.args;
  if (!/^\$\w+$/.test(name)) throw refuse(place.at, `"${name}" is not a variable`);
  if (name === '$args') return [setQuery(value, place)];
  if (isBuiltIn(name.slice(1))) throw refuse(place.at, `setting ${name} is not supported`);
  return [assign({ [userVariable(name.slice(1))]: template(value, place) })];
}

function ifRoutes(place: Place, exits: Exits): RouteConfig[] {
  const { site, scope, at } = place;
  const branch = new Scope(at, scope);
  const enter = scope === site.scope ? [] : [assign({ [STATE.branch]: branchName(branch) })];
  return [when(condition(place), ...enter, ...script(site, branch, exits))];
}

function step(place: Place, exits: Exits): RouteConfig[] {
  const { site, at } = place;
  if (at.name === 'return') return returnRoutes(place);
  if (at.name === 'set') return setRoutes(place);
  if (at.name === 'if') return ifRoutes(place, exits);
  if (at.name === 'break') return [exits.break];
  const match = site.conversion.matcher(at, URI, at.args[0] ?? '');
  return [when(match, ...rewritten(place, exits))];
}

export const script = (site: Site, scope: Scope, exits: Exits): RouteConfig[] =>
  scope
    .own('rewrite', 'return', 'set', 'break', 'if')
    .flatMap((at) =>
      step({ site, scope, at }, exits).map((route) => site.conversion.from(at, route)),
    );
