import { didYouMean, type CaddyfileLine } from '../../../../sdk/index.ts';
import { withoutEmpty } from '../zero-values.ts';
import type { QueryConfig, RewriteConfig } from './schema.ts';

function parseQueryChange(line: CaddyfileLine, written: string, query: QueryConfig): void {
  const key = written.replace(/^(?:-+|\++)/, '');
  if (written.startsWith('-')) (query.delete ??= []).push(key);
  else if (written.startsWith('+')) {
    (query.add ??= []).push(withoutEmpty({ key, val: line.arg('value') }));
  } else if (key.includes('>')) {
    const [from, to] = key.split('>');
    (query.rename ??= []).push(withoutEmpty({ key: from, val: to }));
  } else if (line.remaining === 2) {
    const change = { key, search_regexp: line.arg(), replace: line.arg() };
    (query.replace ??= []).push(withoutEmpty(change));
  } else (query.set ??= []).push(withoutEmpty({ key, val: line.arg('value') }));
}

function parseQuery(line: CaddyfileLine): RewriteConfig {
  const query: QueryConfig = {};
  if (line.remaining > 0) parseQueryChange(line, line.arg(), query);
  else for (const each of line.block()) parseQueryChange(each, each.name, query);
  return { query };
}

function parseReplace(line: CaddyfileLine): RewriteConfig {
  const [find, replace] = [line.arg('text to find'), line.arg('replacement')];
  const limit = line.remaining > 0 ? line.integer('limit') : 0;
  return { uri_substring: [withoutEmpty({ find, replace, limit })] };
}

function parsePathRegexp(line: CaddyfileLine): RewriteConfig {
  const find = line.arg('regular expression');
  return { path_regexp: [{ find, ...withoutEmpty({ replace: line.arg('replacement') }) }] };
}

const FORMS = new Map<string, (line: CaddyfileLine) => RewriteConfig>([
  ['strip_prefix', (line) => withoutEmpty({ strip_path_prefix: line.arg('prefix') })],
  ['strip_suffix', (line) => withoutEmpty({ strip_path_suffix: line.arg('suffix') })],
  ['replace', parseReplace],
  ['path_regexp', parsePathRegexp],
  ['query', parseQuery],
]);

/** The directive `uri`. */
export function parseUri(line: CaddyfileLine): RewriteConfig {
  const form = line.arg('operation');
  const parse = FORMS.get(form);
  if (parse) return parse(line);
  const hint = didYouMean(form, FORMS.keys()) ?? `use ${[...FORMS.keys()].join(', ')}`;
  throw line.error(`unknown uri operation "${form}"`, hint);
}
