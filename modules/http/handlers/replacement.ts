import {
  loadPatternCompiler,
  quotePattern,
  quoteReplacement,
  type Context,
  type Pattern,
  type PlaceholderScope,
} from '../../../sdk/index.ts';
import { isFromClient } from '../matchers/wildcard.ts';

export interface ReplacementConfig {
  search?: string;
  search_regexp?: string;
  replace?: string;
}

export type Replacement = (text: string, scope: PlaceholderScope) => string;

const quoting = (quote: (text: string) => string) => (value: string, name: string) =>
  isFromClient(name) ? quote(value) : value;

async function loadSearch(
  ctx: Context,
  source: string,
): Promise<(scope: PlaceholderScope) => Pattern> {
  const compile = await loadPatternCompiler();
  const template = ctx.placeholders(source, { escape: quoting(quotePattern) });
  // Braces around a count, as in `a{2,3}`, belong to the expression.
  if (template.names.every((name) => /^[\d,]+$/.test(name))) {
    const fixed = compile(source);
    return () => fixed;
  }
  let latest: Pattern | undefined;
  return (scope) => {
    const expanded = template(scope);
    return latest?.source === expanded ? latest : (latest = compile(expanded));
  };
}

/** Compiles a search and replace, for headers and URIs. Placeholders are allowed in both. */
export async function compileReplacement(
  ctx: Context,
  { search = '', search_regexp: source, replace = '' }: ReplacementConfig,
): Promise<Replacement> {
  if (!source) {
    const [from, to] = [ctx.placeholders(search), ctx.placeholders(replace)];
    return (text, scope) => text.replaceAll(from(scope), () => to(scope));
  }
  if (search) throw ctx.error('a replacement takes search or search_regexp, not both');
  const pattern = await loadSearch(ctx, source);
  const template = ctx.placeholders(replace, { escape: quoting(quoteReplacement) });
  return (text, scope) => pattern(scope).replaceAll(text, template(scope));
}
