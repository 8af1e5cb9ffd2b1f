// proxy_pass: the URI and the headers that go to the back end.
import { quotePattern, type ModuleConfig, type RouteConfig } from 'tsddy/sdk';
import { equals, fail, fits, literal, run, STATE, when } from '../json/routes.ts';
import { template, URI, type Place } from '../json/variables.ts';
import { headOf } from '../phases/location-head.ts';
import { upstreamTls } from '../servers/tls.ts';
import { refuse } from '../syntax/directive.ts';
import { passOn } from './passing.ts';
import { proxyRedirects } from './proxy-redirect.ts';

/** The URI starts at a slash, at `$uri` or `$request_uri`, or at any variable after the port. */
const URL_PARTS =
  /^(https?):\/\/(unix:[^:]+|[^/]+?)(?::(?=\/)|:$)?((?:\/|\$(?:request_)?uri\b|(?<=:\d+)\$).*)?$/is;

/** The proxy manages these itself, upgrades included. */
const CONNECTION_HEADERS = /^(connection|upgrade)$/i;

/** A fixed URI takes the place of the location's prefix. One with variables is sent as it is. */
function upstreamUri(place: Place, uri: string): RouteConfig {
  const { site, scope, at } = place;
  const handler = 'nginx_upstream_uri';
  if (at.args[0]?.includes('$')) return run({ handler, uri: template(uri, place) });
  const { modifier, isPattern, text } = headOf(scope);
  const standsInIf = scope.directive.name === 'if' && scope.own('proxy_pass').length > 0;
  if (isPattern || modifier === '@' || standsInIf) {
    throw refuse(at, '"proxy_pass" cannot have a URI in an if, or a named or regex location');
  }
  if (uri.includes('?'))
    throw refuse(at, 'a query in "proxy_pass" is not supported', 'use rewrite');
  const rest = site.extract(URI, `(?s)^${quotePattern(text)}(.*)`);
  const whole = literal(uri) + rest + template('$is_args$args', place);
  return when(equals(STATE.broke, ''), run({ handler, uri: whole, decoded: [rest] }));
}

function headersOf(place: Place, proxyHost: string): Map<string, string> {
  const local = (name: string) => (name === 'proxy_host' ? proxyHost : undefined);
  const headers = new Map([['Host', proxyHost]]);
  for (const at of place.scope.all('proxy_set_header')) {
    const [name = '', value = ''] = at.args;
    if (CONNECTION_HEADERS.test(name)) continue;
    headers.set(literal(name), template(value, { ...place, at, local, isLenient: true }));
  }
  return headers;
}

/** The parts of a `proxy_pass`, with their variables. */
interface Target {
  readonly isSecure: boolean;
  readonly address: string;
  readonly uri: string | undefined;
}

function proxyTo(place: Place, { isSecure, address, uri }: Target): RouteConfig[] {
  const { scope } = place;
  const defaultPort = isSecure ? 443 : 80;
  const host = address.startsWith('unix:')
    ? 'localhost'
    : address.replace(RegExp(`:${defaultPort}$`), '');
  const transport: ModuleConfig = { protocol: 'http', compression: false };
  if (isSecure) transport.tls = upstreamTls(place);
  return passOn(place, {
    address,
    defaultPort,
    transport,
    before: uri ? [upstreamUri(place, uri)] : [],
    headers: headersOf(place, template(host, place)),
    responseChanges: proxyRedirects(place, uri !== undefined),
    options: scope.isOn('proxy_buffering', true) ? {} : { flush_interval: -1 },
  });
}

/** A variable may hold any part of a URL, which is therefore split for each request. */
function proxyToVariable(outer: Place, written: string): RouteConfig[] {
  const { site } = outer;
  const url = site.placeholderFor(template(written, outer));
  const part = (group: string) => site.extract(url, '(?s)://(unix:[^:]+|[^/?]+):?(.*)', '', group);
  const parts = new Map([
    ['proxy_host', part('$1')],
    ['proxy_uri', part('$2')],
  ]);
  const place = { ...outer, local: (name: string) => parts.get(name) };
  const schemes = ['http://', 'https://'].filter(
    (scheme) => written.startsWith('$') || written.toLowerCase().startsWith(scheme),
  );
  const routes = schemes.map((scheme) => {
    const target = { isSecure: scheme === 'https://', address: '$proxy_host', uri: '$proxy_uri' };
    return when(fits(url, `(?i)^${scheme}`), ...proxyTo(place, target));
  });
  return [...routes, fail(500)];
}

export function proxy(place: Place): RouteConfig[] {
  const [url = ''] = place.at.args;
  const [, scheme, address, uri] = URL_PARTS.exec(url) ?? [];
  if (url.startsWith('$') || address?.includes('$')) return proxyToVariable(place, url);
  if (!scheme || !address) throw refuse(place.at, `"${url}" must start with http:// or https://`);
  return proxyTo(place, { isSecure: scheme.toLowerCase() === 'https', address, uri });
}
