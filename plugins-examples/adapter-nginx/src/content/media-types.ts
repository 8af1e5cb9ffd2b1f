// types, default_type and charset.
import { quotePattern } from 'tsddy/sdk';
import { literal } from '../json/routes.ts';
import type { Mapping, Site } from '../json/site.ts';
import type { Scope } from '../scope.ts';

const EXTENSION = '{http.request.uri.path.file.ext}';

const BUILT_IN_TYPES = [
  { name: 'text/html', args: ['html'] },
  { name: 'image/gif', args: ['gif'] },
  { name: 'image/jpeg', args: ['jpg'] },
];

const TEXT_TYPES = [
  'text/xml',
  'text/plain',
  'text/vnd.wap.wml',
  'application/javascript',
  'application/rss+xml',
];

function withCharset(scope: Scope, type: string): string {
  const charset = scope.value('charset') ?? 'off';
  const types = ['text/html', ...(scope.one('charset_types')?.args ?? TEXT_TYPES)];
  const applies = charset !== 'off' && (types.includes(type) || types.includes('*'));
  return literal(applies ? `${type}; charset=${charset}` : type);
}

/** The type that goes with the extension of the request's path. */
export function contentType(site: Site, scope: Scope): string {
  const blocks = scope.all('types');
  const lines = blocks.length > 0 ? blocks.flatMap(({ block = [] }) => block) : BUILT_IN_TYPES;
  const types = lines.flatMap(({ name, args }) =>
    args.map((each) => [`.${each.toLowerCase()}`, withCharset(scope, name)] as const),
  );
  const [exact, anyCase]: [Mapping[], Mapping[]] = [[], []];
  for (const [input, type] of new Map(types)) {
    exact.push({ input, outputs: [type] });
    anyCase.push({ input_regexp: `(?i)^${quotePattern(input)}$`, outputs: [type] });
  }
  const fallback = withCharset(scope, scope.value('default_type') ?? 'text/plain');
  // Patterns are slow, so they are tried only on an extension that has a capital.
  const capitalized = site.extract(EXTENSION, '(.*[A-Z].*)');
  const rest = site.lookUp(capitalized, [{ input: '', outputs: [fallback] }, ...anyCase], fallback);
  return site.lookUp(EXTENSION, exact, rest);
}
