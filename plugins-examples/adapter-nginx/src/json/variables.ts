// nginx's variables as placeholders.
import { canonicalHeaderName, quotePattern } from 'tsddy/sdk';
import { documentRoot, requestFilename } from '../content/file-names.ts';
import { pathInfo, scriptName } from '../content/script-name.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { mapVariable } from './maps.ts';
import { literal, read, STATE } from './routes.ts';
import type { Site } from './site.ts';

/** `$uri`: decoded and without dot segments. `noteUri` keeps it up to date. */
export const URI = '{http.regexp.uri.0}';
const QUERY = '{http.request.uri.query}';
const COOKIES = '{http.request.header.Cookie}';
const PEER = '{http.request.remote.host}';

export const userVariable = (name: string) => `nginx.var.${name.toLowerCase()}`;

const PLAIN = new Map(
  Object.entries({
    args: QUERY,
    binary_remote_addr: PEER,
    content_length: '{http.request.header.Content-Length}',
    content_type: '{http.request.header.Content-Type}',
    document_uri: URI,
    host: read(STATE.host),
    hostname: '{system.hostname}',
    nginx_version: '',
    query_string: QUERY,
    remote_addr: PEER,
    remote_port: '{http.request.remote.port}',
    remote_user: '',
    request_method: '{http.request.method}',
    request_uri: '{http.request.orig_uri}',
    scheme: '{http.request.scheme}',
    server_addr: '{http.request.local.host}',
    server_name: read(STATE.serverName),
    server_port: '{http.request.local.port}',
    server_protocol: '{http.request.proto}',
    ssl_server_name: '{http.request.tls.server_name}',
    uri: URI,
  }),
);

const COMPUTED = new Map<string, (site: Site, scope: Scope) => string>(
  Object.entries({
    document_root: documentRoot,
    fastcgi_path_info: pathInfo,
    fastcgi_script_name: scriptName,
    https: (site) => site.extract('{http.request.scheme}', '^https$', '', 'on'),
    is_args: (site) => site.extract(QUERY, '.', '', '?'),
    proxy_add_x_forwarded_for: (site) =>
      site.extract('{http.request.header.X-Forwarded-For}', '(.+)', '', '${1}, ') + PEER,
    realpath_root: documentRoot,
    request_filename: requestFilename,
    request_id: (site) =>
      site.extract('{http.request.uuid}', '(.+)-(.+)-(.+)-(.+)-(.+)', '', '$1$2$3$4$5'),
  }),
);

/** Where a piece of text stands. */
export interface Place {
  readonly site: Site;
  readonly scope: Scope;
  readonly at: Directive;
  /** For text that decides nothing: an unknown variable is then empty, and not an error. */
  readonly isLenient?: boolean;
  /** Gives variables that exist, or differ, only here. */
  readonly local?: (name: string) => string | undefined;
}

/** A group that nothing has matched is an unknown placeholder, which a lookup makes empty. */
const capture = (site: Site, group: string) => site.lookUp('', [], `{http.regexp.${group}}`);

function configured(name: string, place: Place): string | undefined {
  const { assigned, captured } = place.site.conversion;
  const group = captured.get(name);
  const meanings = [
    assigned.has(name) && read(userVariable(name)),
    group && capture(place.site, group),
    mapVariable(name, place),
  ].filter((meaning) => typeof meaning === 'string');
  if (meanings.length > 1) {
    throw refuse(place.at, `$${name} comes from more than one of set, map and a named group`);
  }
  return meanings[0];
}

function builtIn(name: string, { site, scope }: Place): string | undefined {
  if (/^\d$/.test(name)) return capture(site, name);
  const [, family, rest = ''] = /^(http|cookie|arg)_(.+)$/.exec(name) ?? [];
  if (family === 'cookie') {
    return site.extract(COOKIES, `(?i)(?:^|[;,] *)${quotePattern(rest)} *= *([^;]*)`);
  }
  if (family === 'arg') return site.extract(QUERY, `(?i)(?:^|&)${quotePattern(rest)}=([^&]*)`);
  if (family) return `{http.request.header.${canonicalHeaderName(rest.replaceAll('_', '-'))}}`;
  return PLAIN.get(name) ?? COMPUTED.get(name)?.(site, scope);
}

export const isBuiltIn = (name: string) =>
  PLAIN.has(name) || COMPUTED.has(name) || /^(http|cookie|arg)_/.test(name);

function variable(written: string, place: Place): string {
  const name = written.toLowerCase();
  const found = place.local?.(name) ?? builtIn(name, place) ?? configured(name, place);
  if (found !== undefined) return found;
  const message = `the variable $${written} is unknown or not supported`;
  if (!place.isLenient) throw refuse(place.at, message);
  place.site.conversion.warn(place.at, `${message}; it is empty`);
  return '';
}

const VARIABLE = /\$([1-9]|\w+|\{\w+\})/g;

/** The names of the variables in a text, in lower case. */
export const variablesIn = (text: string) =>
  Array.from(text.matchAll(VARIABLE), ([written]) => written.replace(/[${}]/g, '').toLowerCase());

/** Text with variables as text with placeholders. */
export function template(text: string, place: Place): string {
  // A backslash right before a placeholder would escape its brace.
  const backslash = () => place.site.placeholderFor('\\');
  return text
    .split(VARIABLE)
    .map((piece, index, pieces) => {
      if (index % 2 === 1) return variable(piece.replace(/[{}]/g, ''), place);
      return index < pieces.length - 1 ? literal(piece).replace(/\\$/, backslash) : literal(piece);
    })
    .join('');
}
