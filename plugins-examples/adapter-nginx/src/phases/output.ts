// What a block does to every response that it sends: add_header, expires and gzip.
import type { RouteConfig } from 'tsddy/sdk';
import { parseExpiry, SUCCESSES } from '../handlers/expires.ts';
import { isSet, literal, read, run, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { template } from '../json/variables.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { bytes, integer } from '../syntax/units.ts';

const ON_SUCCESS = { require: { status_code: SUCCESSES } };

function addHeader(site: Site, scope: Scope, at: Directive): RouteConfig[] {
  const [name = '', text = '', flag] = at.args;
  if (flag !== undefined && flag !== 'always') throw refuse(at, `expected "always", not "${flag}"`);
  const value = template(text, { site, scope, at, isLenient: true });
  if (value === '') return [];
  const changes = { add: { [literal(name)]: [value] }, ...(!flag && ON_SUCCESS) };
  const handler = { handler: 'headers', response: { ...changes, deferred: true } };
  const route = site.conversion.from(at, run(handler));
  if (!text.includes('$')) return [route];
  return [when(isSet(site.placeholderFor(value)), route)];
}

/** `expires` reads its value as the response starts, so it alone can use `$sent_http_*`. */
function sentHeader(name: string): string | undefined {
  const [, header] = /^sent_http_(.+)/.exec(name) ?? [];
  return header && `{http.response.header.${header.replaceAll('_', '-')}}`;
}

function expires(site: Site, scope: Scope): RouteConfig[] {
  const at = scope.one('expires');
  if (!at) return [];
  const [first = '', second] = at.args;
  const [time, modified] = [second ?? first, second !== undefined];
  if (modified && first !== 'modified') throw refuse(at, `expected "modified", not "${first}"`);
  if (!time.includes('$')) {
    const expiry = parseExpiry(time, modified);
    if (!expiry) throw refuse(at, `"${time}" is not a time`, 'write 7d, -1, @15h, max or off');
    if (expiry === 'off') return [];
  }
  const value = template(time, { site, scope, at, isLenient: true, local: sentHeader });
  return value ? [run({ handler: 'nginx_expires', value, ...(modified && { modified }) })] : [];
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
