// Redirects that go to the client.
import type { RouteConfig } from 'tsddy/sdk';
import { assign, fits, read, run, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { PRESENT_URI, setPath, setUri } from '../json/uri.ts';
import { template, URI, type Place } from '../json/variables.ts';
import type { Scope } from '../scope.ts';
import { respond } from './output.ts';

export const REDIRECTS = [301, 302, 303, 307, 308];

/** A group starts the path in `https://example.com$1`, but not in `https://www.$1`. */
const ORIGIN_AND_REST = /^((?:https?|\$scheme):\/\/[^/]+?)?((?:\/|\$uri\b|(?<![.:-])\$1)[^#]*)$/;

export const isUrl = (text: string) => /^(https?:\/\/|\$scheme)/.test(text);

/** What nginx puts before a Location that starts with a slash. */
export function origin(site: Site, scope: Scope): string {
  if (!scope.isOn('absolute_redirect', true)) return '';
  const host = read(scope.isOn('server_name_in_redirect') ? STATE.serverName : STATE.host);
  if (!scope.isOn('port_in_redirect', true)) return `{http.request.scheme}://${host}`;
  const port = site.lookUp('{http.request.scheme}:{http.request.local.port}', [
    { input_regexp: '^(http:80|https:443)$', outputs: [''] },
    { input_regexp: ':\\d+$', outputs: ['$0'] },
  ]);
  return `{http.request.scheme}://${host}${port}`;
}

function send(site: Site, scope: Scope, status: number, location: string): RouteConfig[] {
  const answer = { handler: 'static_response', status_code: status };
  const routes = respond(site, scope, run({ ...answer, headers: { Location: [location] } }));
  return [assign({ [STATE.status]: '' }), ...routes];
}

/** Redirects to a target as it is written. */
export function redirect(status: number, target: string, place: Place): RouteConfig[] {
  const { site, scope } = place;
  const location = template(target, place);
  const onThisServer = () => send(site, scope, status, origin(site, scope) + location);
  if (target.startsWith('/')) return onThisServer();
  const elsewhere = send(site, scope, status, location);
  if (isUrl(target) || !target.startsWith('$')) return elsewhere;
  const isPath = fits(site.placeholderFor(location), '^/');
  return [when(isPath, ...onThisServer()), ...elsewhere];
}

/** The redirect of `rewrite`, which encodes what it took from the path and keeps the query. */
export function redirectRewritten(status: number, written: string, place: Place): RouteConfig[] {
  const { site, scope } = place;
  const target = written.replace(/\?$/, '');
  const keepsQuery = target === written;
  const [, start = '', rest] = ORIGIN_AND_REST.exec(target) ?? [];
  if (!rest || (!start && isUrl(target)) || /\$request_uri|%|[^/]\/\//.test(rest)) {
    const separator = site.extract(
      '{http.request.uri.query}',
      '.',
      '',
      target.includes('?') ? '&' : '?',
    );
    const local = (name: string) => (name === 'is_args' ? separator : undefined);
    return redirect(status, keepsQuery ? `${target}\${is_args}$args` : target, { ...place, local });
  }
  const location = (start ? template(start, place) : origin(site, scope)) + PRESENT_URI;
  const changes = setUri(rest, place, keepsQuery ? 'append' : 'drop');
  return [...changes, ...send(site, scope, status, location)];
}

export const redirectToSlash = (site: Site, scope: Scope): RouteConfig[] => [
  ...setPath(site, `${URI}/`),
  ...send(site, scope, 301, origin(site, scope) + PRESENT_URI),
];
