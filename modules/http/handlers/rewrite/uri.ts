import { placeholderText, type Context, type HttpRequest } from '../../../../sdk/index.ts';
import { escapePath, escapeQuery, unescapePath } from '../../request/url.ts';
import { noteNewPath } from './unrooted.ts';

type Part = (request: HttpRequest) => string;

const DECODED_PATH = /^http\.(?:request\.(?:orig_)?uri\.path(?:$|\.)|matchers\.file\.)/;

/** What was taken from the decoded path is encoded again, so that it is never decoded twice. */
function valueInPath(request: HttpRequest, name: string): string {
  const value = placeholderText(request.placeholder(name));
  if (!/[%?]/.test(value)) return value;
  const isDecoded =
    DECODED_PATH.test(name) ||
    (name.startsWith('http.regexp.') && request.cleanPath.includes(value));
  return isDecoded ? escapePath(value) : value;
}

function compilePath(ctx: Context, text: string): Part {
  const template = ctx.placeholders(text, { unknown: 'empty' });
  return (request) => template({ placeholder: (name) => valueInPath(request, name) });
}

/** Values are escaped, except for the whole query where a name would stand. */
function compileQuery(ctx: Context, text: string): Part {
  const escapeName = (value: string, name: string) =>
    name === 'http.request.uri.query' ? value : escapeQuery(value);
  const pairs = text.split('&').map((pair) => {
    const [, name = '', value = ''] = /^([^=]*)(.*)$/s.exec(pair) ?? [];
    return {
      nameOf: ctx.placeholders(name, { unknown: 'empty', escape: escapeName }),
      valueOf: ctx.placeholders(value, { unknown: 'empty', escape: escapeQuery }),
    };
  });
  return (request) =>
    pairs
      .map(({ nameOf, valueOf }) => nameOf(request) + valueOf(request))
      .filter(Boolean)
      .join('&');
}

/** Compiles `[path][?query]`. A fragment is dropped, as it is no part of a request. */
export function compileUri(ctx: Context, text: string): (request: HttpRequest) => void {
  const [, path, query] = /^([^?#]*)(?:\?([^#]*))?/.exec(text) ?? [];
  const pathOf = path ? compilePath(ctx, path) : undefined;
  const queryOf = query ? compileQuery(ctx, query) : undefined;
  return (request) => {
    const expanded = pathOf?.(request) ?? request.rawPath;
    const mark = expanded.indexOf('?');
    const newPath = mark < 0 ? expanded : expanded.slice(0, mark);
    // A query that came with a placeholder counts only where the config asks for one with `?`.
    const brought = mark < 0 ? '' : expanded.slice(mark + 1).replace(/[{}]/g, escapeQuery);
    const newQuery = query === undefined ? request.rawQuery : (queryOf?.(request) ?? brought);
    const rawPath = pathOf ? escapePath(unescapePath(newPath)) : newPath;
    request.uri = newQuery === '' ? rawPath : `${rawPath}?${newQuery}`;
    if (pathOf) noteNewPath(request, rawPath);
  };
}
