// proxy_pass: the URI and the headers that go to the back end.
import { unescape } from 'node:querystring';
import { quotePattern, type ModuleConfig, type RouteConfig } from 'tsddy/sdk';
import { assign, equals, literal, not, read, STATE, when } from '../json/routes.ts';
import { noteUri, PRESENT_URI, rewrite, setPath, setUri } from '../json/uri.ts';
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

/** A rewrite would decode `%2F`, so a URI that is still the original one is left alone. */
const restoreOriginal = when(
  not(equals(PRESENT_URI, '{http.request.orig_uri}')),
  rewrite('{http.request.orig_uri}?'),
);

function uriChanges(place: Place, uri: string, hasVariables: boolean): RouteConfig[] {
  const { site, scope, at } = place;
  if (uri.endsWith('$request_uri')) return [rewrite(`${template(uri, place)}?`)];
  if (hasVariables) return setUri(uri, place, 'drop');
  const { modifier, isPattern, text } = headOf(scope);
  const standsInIf = scope.directive.name === 'if' && scope.own('proxy_pass').length > 0;
  if (isPattern || modifier === '@' || standsInIf) {
    throw refuse(at, '"proxy_pass" cannot have a URI in an if, or a named or regex location');
  }
  if (uri.includes('?'))
    throw refuse(at, 'a query in "proxy_pass" is not supported', 'use rewrite');
  const rest = site.extract(URI, `(?s)^${quotePattern(text)}(.*)`);
  const start = literal(unescape(uri));
  return [when(equals(STATE.broke, ''), ...setPath(site, start + rest))];
}

/** Headers and error pages must still see the request's own URI, so the changed one is set aside. */
const aside = (changes: RouteConfig[]) => [
  assign({ [STATE.ownUri]: PRESENT_URI }),
  ...changes,
  assign({ [STATE.upstreamUri]: PRESENT_URI }),
  rewrite(`${read(STATE.ownUri)}?`),
  noteUri(),
];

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

export function proxy(place: Place): RouteConfig[] {
  const { scope, at } = place;
  const [url = ''] = at.args;
  const [, scheme, address, uri] = URL_PARTS.exec(url) ?? [];
  if (!scheme || !address) throw refuse(at, `"${url}" must start with http:// or https://`);
  const isSecure = scheme.toLowerCase() === 'https';
  const defaultPort = isSecure ? 443 : 80;
  const host = address.startsWith('unix:')
    ? 'localhost'
    : address.replace(RegExp(`:${defaultPort}$`), '');
  const isOriginal = uri === '$request_uri';
  const changes = uri && !isOriginal && uriChanges(place, uri, url.includes('$'));
  const transport: ModuleConfig = { protocol: 'http', compression: false };
  if (isSecure) transport.tls = upstreamTls(place);
  return [
    ...(isOriginal ? [restoreOriginal] : []),
    ...(changes ? aside(changes) : []),
    ...passOn(place, {
      address,
      defaultPort,
      transport,
      headers: headersOf(place, template(host, place)),
      responseChanges: proxyRedirects(place, uri !== undefined),
      options: {
        ...(changes && { rewrite: { uri: `${read(STATE.upstreamUri)}?` } }),
        ...(!scope.isOn('proxy_buffering', true) && { flush_interval: -1 }),
      },
    }),
  ];
}
