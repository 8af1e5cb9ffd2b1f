// What a block does to every response that it sends: add_header, expires and gzip.
import type { ModuleConfig, RouteConfig } from 'tsddy/sdk';
import { isSet, literal, read, run, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { template } from '../json/variables.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { bytes, integer, seconds } from '../syntax/units.ts';

const ON_SUCCESS = { require: { status_code: [200, 201, 204, 206, 301, 302, 303, 304, 307, 308] } };

const changeHeaders = (response: ModuleConfig) =>
  run({ handler: 'headers', response: { ...response, deferred: true } });

function addHeader(site: Site, scope: Scope, at: Directive): RouteConfig[] {
  const [name = '', text = '', flag] = at.args;
  if (flag !== undefined && flag !== 'always') throw refuse(at, `expected "always", not "${flag}"`);
  const value = template(text, { site, scope, at, isLenient: true });
  if (value === '') return [];
  const changes = { add: { [literal(name)]: [value] }, ...(!flag && ON_SUCCESS) };
  const route = site.conversion.from(at, changeHeaders(changes));
  if (!text.includes('$')) return [route];
  return [when(isSet(site.placeholderFor(value)), route)];
}

const FIXED_EXPIRY = new Map([
  ['epoch', { Expires: ['Thu, 01 Jan 1970 00:00:01 GMT'], 'Cache-Control': ['no-cache'] }],
  ['max', { Expires: ['Thu, 31 Dec 2037 23:55:55 GMT'], 'Cache-Control': ['max-age=315360000'] }],
]);

function expires(site: Site, scope: Scope): RouteConfig[] {
  const at = scope.one('expires');
  const [time = 'off', second] = at?.args ?? [];
  if (!at || time === 'off') return [];
  if (second !== undefined || /[@$]/.test(time)) {
    site.conversion.warn(at, '"expires" with modified, @ or a variable has no effect');
    return [];
  }
  const fixed = FIXED_EXPIRY.get(time);
  if (fixed) return [changeHeaders({ set: fixed, ...ON_SUCCESS })];
  const age = Math.floor(seconds(at, time.replace(/^[+-]/, '')));
  const set = { 'Cache-Control': [time.startsWith('-') ? 'no-cache' : `max-age=${age}`] };
  return [changeHeaders({ set, delete: ['Expires'], ...ON_SUCCESS })];
}

function gzip(scope: Scope): RouteConfig[] {
  if (!scope.isOn('gzip')) return [];
  const [level, shortest] = [scope.one('gzip_comp_level'), scope.one('gzip_min_length')];
  const types = new Set(['text/html', ...scope.all('gzip_types').flatMap(({ args }) => args)]);
  const values = [...types].flatMap((type) => [type, `${type};*`]);
  const encode = {
    handler: 'encode',
    encodings: { gzip: { level: level ? integer(level) : 1 } },
    minimum_length: Math.max(1, (shortest ? bytes(shortest) : 20) - 1),
    match: {
      status_code: [200, 403, 404],
      headers: { 'Content-Type': types.has('*') ? [] : values },
    },
  };
  return [run(encode)];
}

/**
 * Runs a route that answers. The filters go right around it and not around the block, since after
 * an internal redirect only those of the last block count.
 */
export function respond(site: Site, scope: Scope, answer: RouteConfig): RouteConfig[] {
  const added = scope.all('add_header').map((at) => addHeader(site, scope, at));
  const errorStatus = {
    handler: 'intercept',
    handle_response: [{ status_code: read(STATE.status) }],
  };
  // The last of these is the first to see the response.
  const filters = [
    ...gzip(scope),
    ...added.reverse().flat(),
    ...expires(site, scope),
    when(isSet(STATE.status), run(errorStatus)),
  ];
  return [site.share(filters), answer];
}
