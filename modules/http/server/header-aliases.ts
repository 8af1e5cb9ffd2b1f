import type { Context, HeaderMap } from '../../../sdk/index.ts';
import type { ServerConfig } from './schema.ts';

const isAlias = (name: string) => name.includes('_') || name.includes('.');

/** Whether a name is on a list whose entries may end in `*`. */
function listed(entries: readonly string[]): (name: string) => boolean {
  const prefixes = entries.filter((each) => each.endsWith('*')).map((each) => each.slice(0, -1));
  // A name with both separators folds onto three other spellings, so only an exact entry admits it.
  const isMixed = (name: string) => name.includes('_') && name.includes('.');
  return (name) =>
    entries.includes(name) || (!isMixed(name) && prefixes.some((each) => name.startsWith(each)));
}

/**
 * CGI and PHP read `X_User` and `X.User` as `X-User`, so a client could forge a header that a
 * handler has set. The result drops such names unless they are expected, and then their twins.
 */
export function aliasFilter(ctx: Context, config: ServerConfig, name: string) {
  const expected: string[] = [];
  for (const [option, separator] of [
    ['expected_underscore_headers', '_'],
    ['expected_dot_headers', '.'],
  ] as const) {
    for (const entry of config[option] ?? []) {
      if (!entry.includes(separator) || !/^[!#$%&'+.^`|~\w-]+\*?$/.test(entry)) {
        const rule = `must be a header name with "${separator}" in it, and may end in "*"`;
        throw ctx.error(`"${entry}" in ${option} ${rule}`, 'servers', name, option);
      }
      expected.push(entry.toLowerCase());
    }
  }
  if (expected.length === 0) return (headers: HeaderMap) => headers.deleteWhere(isAlias);

  const isExpected = listed(expected);
  const isTwin = listed(expected.map((entry) => entry.replace(/[_.]/g, '-')));
  return (headers: HeaderMap) => {
    const isAllowed = (each: string) =>
      isAlias(each) ? isExpected(each) && headers.getAll(each).length === 1 : !isTwin(each);
    const dropped = new Set(headers.names().filter((each) => !isAllowed(each)));
    headers.deleteWhere((each) => dropped.has(each));
  };
}
