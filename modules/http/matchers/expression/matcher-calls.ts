// A matcher that is called as a function is loaded with the config, from the call's arguments.
import { placeholderText, type Context, type ModuleConfig } from '../../../../sdk/index.ts';
import { childrenOf, constantOf, type Call, type Expr } from './tree.ts';

/** The matchers that expand placeholders for each request. */
const EXPANDING = ['file', 'header', 'host', 'path', 'query', 'vars'];

type Argument = string | Argument[] | { [key: string]: Argument };

/** An argument as a config would have it. `textOf` gives what stands for a placeholder. */
function argumentOf(expr: Expr, textOf: (placeholder: string) => string): Argument {
  const constant = constantOf(expr);
  if (typeof constant === 'string') return constant;
  const { exprKind: kind } = expr;
  const children = childrenOf(expr);
  const called = kind.case === 'callExpr' ? kind.value.function : undefined;
  if (called === 'ph') return textOf(String(constantOf(children[1])));
  const parts = children.map((child) => argumentOf(child, textOf));
  if (kind.case === 'listExpr') return parts;
  if (kind.case === 'structExpr') {
    return Object.fromEntries(parts.flatMap((key, i) => (i % 2 ? [] : [[key, parts[i + 1]]])));
  }
  if (called === '_+_' && parts.every((part) => typeof part === 'string')) return parts.join('');
  throw new Error('the arguments of a matcher can be only text, placeholders, lists and maps');
}

const isMap = (value: unknown): value is Record<string, Argument> =>
  typeof value === 'object' && !Array.isArray(value);

/** Where one value may be written for a list of them. */
function withLists(map: Record<string, Argument>, isList: (key: string) => boolean) {
  return Object.fromEntries(
    Object.entries(map).map(([key, value]) => [key, isList(key) ? [value].flat() : value]),
  );
}

function regexpOf(args: Argument[], count: number, defaultName: string | undefined) {
  if (args.length !== count && args.length !== count + 1) return undefined;
  const name = (args.length > count && args[0]) || defaultName;
  return { ...(name && { name }), pattern: args.at(-1) };
}

/** The matcher's JSON, which is checked as it is loaded; undefined if the arguments cannot be it. */
function configOf(ctx: Context, matcher: string, args: Argument[], name: string | undefined) {
  const [first, second] = args;
  const map = args.length === 1 && isMap(first) ? first : undefined;
  switch (matcher) {
    case 'remote_ip':
    case 'client_ip':
      return { ranges: args.flat() };
    case 'path_regexp':
      return regexpOf(args, 1, name);
    case 'header_regexp':
    case 'vars_regexp': {
      const regexp = regexpOf(args, 2, name);
      return regexp && { [String(args.at(-2))]: regexp };
    }
    case 'header':
    case 'query':
    case 'vars':
      return map && withLists(map, () => true);
    case 'file':
      if (map) return withLists(map, (key) => key === 'try_files' || key === 'split_path');
      return args.length > 0 ? { try_files: args } : {};
    case 'url_pattern':
      return args.length > 2 ? undefined : { pattern: first, ...(second && { base_url: second }) };
    default:
      if (ctx.host.modules.get(`http.matchers.${matcher}`)?.schema.type === 'array') {
        return args.flat();
      }
      return args.length > 1 ? undefined : (first ?? {});
  }
}

/** The matcher set that a call stands for. `name` is the default name of regular expressions. */
export function matcherSetOf(ctx: Context, call: Call, name: string | undefined): ModuleConfig {
  const matcher = call.function;
  const textOf = (placeholder: string) => {
    if (EXPANDING.includes(matcher)) return `{${placeholder}}`;
    const value = ctx.globals.placeholder(placeholder);
    if (value !== undefined) return placeholderText(value);
    throw new Error(`${matcher}() is compiled once, so it cannot take {${placeholder}}`);
  };
  const args = call.args.map((arg) => argumentOf(arg, textOf));
  const config = configOf(ctx, matcher, args, name);
  if (config === undefined) throw new Error(`${matcher}() cannot be called with these arguments`);
  return { [matcher]: config };
}
