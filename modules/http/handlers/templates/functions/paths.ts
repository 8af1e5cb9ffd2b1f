import path from 'node:path';
import { escapePath, unescapePath } from '../../../request/url.ts';
import { dict, fixed, ofText, text } from '../values/callable.ts';
import type { Dict } from '../values/value.ts';
import type { Functions } from './page.ts';

/** Go's rules, which differ from Node's about last slashes and leading dots. */
function pathFunctions(flavour: typeof path) {
  const nameStart = (value: string) =>
    Math.max(value.lastIndexOf('/'), value.lastIndexOf(flavour.sep)) + 1;
  const clean = (value: string) => flavour.join(value, '.');
  return {
    base: ofText((value) => flavour.basename(value) || (value ? flavour.sep : '.')),
    dir: ofText((value) => clean(value.slice(0, nameStart(value)))),
    clean: ofText(clean),
    ext: ofText((value) =>
      value.lastIndexOf('.') < nameStart(value) ? '' : value.slice(value.lastIndexOf('.')),
    ),
    isAbs: ofText((value) => flavour.isAbsolute(value)),
  };
}

/** The expression of RFC 3986, which leaves each part as it was written. */
const URL_PARTS =
  /^(?:([a-z][a-z\d+.-]*):)?(?:\/\/(?:([^/?#]*)@)?([^/?#]*))?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is;

function parseUrl(value: string): Dict {
  const [, scheme = '', userinfo = '', host = '', rest = '', query = '', fragment = ''] =
    URL_PARTS.exec(value) ?? [];
  const isOpaque = scheme !== '' && !rest.startsWith('/');
  const parts = {
    scheme: scheme.toLowerCase(),
    userinfo,
    host,
    hostname: host.replace(/:\d*$/, '').replace(/^\[(.*)\]$/, '$1'),
    path: isOpaque ? '' : unescapePath(rest),
    opaque: isOpaque ? rest : '',
    query,
    fragment: unescapePath(fragment),
  };
  return new Map(Object.entries(parts));
}

function joinUrl(parts: Dict): string {
  const part = (name: string, before = '', after = '') => {
    const value = text(parts.get(name) ?? '');
    return value && before + value + after;
  };
  const authority = part('userinfo', '', '@') + part('host');
  const rest = escapePath(part('path', authority && !part('path').startsWith('/') ? '/' : ''));
  const middle =
    part('opaque') || (authority || (part('scheme') && rest) ? `//${authority}${rest}` : rest);
  return part('scheme', '', ':') + middle + part('query', '?') + part('fragment', '#');
}

const native = pathFunctions(path);

export const paths: Functions = {
  ...pathFunctions(path.posix),
  osBase: native.base,
  osDir: native.dir,
  osClean: native.clean,
  osExt: native.ext,
  osIsAbs: native.isAbs,
  urlParse: ofText(parseUrl),
  urlJoin: fixed([dict], joinUrl),
  pathEscape: ofText((value) => escapePath(value).replace(/[/;,]/g, encodeURIComponent)),
};
