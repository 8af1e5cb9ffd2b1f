// URLPattern's own matching backtracks, so a long path could stall a thread. Here it only parses.
import { quotePattern, type Pattern } from '../../../../sdk/index.ts';

/** The groups of one part of a URL by name; undefined if it does not match. */
export type ComponentMatcher = (text: string) => [name: string, value: string][] | undefined;

const TEXT = String.raw`(?:\\.|[^\\:(*}])*`;
const GROUP = String.raw`(?=[:(*])(?::(?<name>[\p{IDC}$]+)|(?<wildcard>\*))?(?:\((?<own>\d+)\))?`;
const MODIFIER = '(?<modifier>[?*+]?)';
const BRACED = String.raw`\{(?<prefix>${TEXT})(?<group>${GROUP})?(?<suffix>${TEXT})\}${MODIFIER}`;

/** In a path, the slash before a group belongs to it. */
const partsOf = (prefix: string) =>
  new RegExp(
    String.raw`${BRACED}|(?<prefix>${prefix})(?<group>${GROUP})${MODIFIER}|(?<fixed>\\?.)`,
    'gsu',
  );

const literal = (text = '') => quotePattern(text.replace(/\\(.)/gsu, '$1'));

/** Takes the regular expressions out of a pattern, and leaves `(<index>)` for each. */
function withoutExpressions(pattern: string): [rest: string, expressions: string[]] {
  const expressions: string[] = [];
  let rest = '';
  let depth = 0;
  for (const unit of pattern.match(/\\?./gsu) ?? []) {
    if (unit === '(' && depth++ === 0) rest += `(${expressions.push('') - 1})`;
    else if (depth === 0) rest += unit;
    else if (unit !== ')' || --depth > 0) expressions[expressions.length - 1] += unit;
  }
  return [rest, expressions];
}

/** Compiles a component as URLPattern gives it back. A `:name` stops at `separator`. */
export function compileComponent(
  pattern: string,
  separator: string,
  compile: (source: string) => Pattern,
): ComponentMatcher {
  if (pattern === '*') return (text) => [['0', text]];
  const [rest, expressions] = withoutExpressions(pattern);
  const segment = separator ? `[^${separator}]+?` : '.+?';
  const names: string[] = [];
  let unnamed = 0;
  let source = '';
  for (const { groups = {} } of rest.matchAll(partsOf(separator === '/' ? '/?' : ''))) {
    const { fixed, group, name, wildcard, own, modifier = '' } = groups;
    const [prefix, suffix] = [literal(groups.prefix), literal(groups.suffix)];
    if (!group) {
      source += `(?:${literal(fixed)}${prefix}${suffix})${modifier}`;
      continue;
    }
    const one = `(?:${own ? expressions[Number(own)] : wildcard ? '.*' : segment})`;
    const more = modifier === '*' || modifier === '+' ? `(?:${suffix}${prefix}${one})*` : '';
    const optional = modifier === '*' || modifier === '?' ? '?' : '';
    source += `(?:${prefix}(?P<group${names.length}>${one}${more})${suffix})${optional}`;
    names.push(name ?? String(unnamed++));
  }
  const compiled = compile(`^${source}$`);
  return (text) => {
    const match = compiled.exec(text);
    return match && names.map((name, index) => [name, match.group(`group${index}`) ?? '']);
  };
}
