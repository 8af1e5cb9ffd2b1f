import {
  canonicalHeaderName,
  field,
  HeaderMap,
  messageOf,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
  type HttpRequest,
  type PlaceholderScope,
  type Template,
} from '../../../../sdk/index.ts';
import { wildcard } from '../../matchers/wildcard.ts';
import { compileReplacement } from '../replacement.ts';

const replacement = field.object({
  search: field.string('The text to find.'),
  search_regexp: field.string('A regular expression to find, in place of `search`.'),
  replace: field.string('What to put in its place; `$1` is a group of the expression.'),
});

export const headerOperationsSchema = field.object(
  {
    add: field.map(field.strings('Values.'), 'Headers to add after those of the same name.'),
    set: field.map(field.strings('Values.'), 'Headers to set; values are joined with commas.'),
    delete: field.strings('Names to remove; `*` at either end stands for any text.'),
    replace: field.map(field.list(replacement, 'In order.'), 'Changes by name; `*` is every name.'),
  },
  'Changes to headers. Placeholders are allowed in names and values.',
);

export type HeaderOperationsConfig = ConfigOf<typeof headerOperationsSchema>;

export interface HeaderOperations {
  apply(headers: HeaderMap, scope: PlaceholderScope): void;
  /** Like `apply` on the request's headers, of which Host is one. */
  applyToRequest(request: HttpRequest, scope?: PlaceholderScope): void;
}

/**
 * Adds `[+|-]<field> [<value>|<find> <replace>]` to `into`, and returns that. `written` is the
 * field, where the caller has taken it off the line.
 */
export function parseHeaderOperation(
  line: CaddyfileLine,
  into: HeaderOperationsConfig = {},
  written = line.arg('header name'),
): HeaderOperationsConfig {
  const [, sign, name = ''] = /^([-+?>]?)(.*?):?$/s.exec(written) ?? [];
  if (sign === '?') {
    throw line.error('only "header" can set a default with "?"', 'use a matcher here');
  }
  const value = line.optionalArg() ?? '';
  const key = canonicalHeaderName(name);
  if (sign === '-') (into.delete ??= []).push(name);
  else if (sign === '+') ((into.add ??= {})[key] ??= []).push(value);
  else if (line.remaining === 0) (into.set ??= {})[key] = [value];
  else {
    const replace = line.arg();
    const change = { ...(value && { search_regexp: value }), ...(replace && { replace }) };
    ((into.replace ??= {})[name] ??= []).push(change);
  }
  return into;
}

type Step = (headers: HeaderMap, scope: PlaceholderScope) => void;

function nameTemplate(ctx: Context, name: string): Template {
  const template = ctx.placeholders(name);
  try {
    if (template.names.length === 0) new HeaderMap().set(name, '');
  } catch (error) {
    throw ctx.error(messageOf(error));
  }
  return template;
}

function writing(ctx: Context, how: 'append' | 'set', name: string, value: string): Step {
  const [nameOf, valueOf] = [nameTemplate(ctx, name), ctx.placeholders(value)];
  return (headers, scope) => headers[how](nameOf(scope), valueOf(scope));
}

function deleting(ctx: Context, name: string): Step {
  const nameOf = ctx.placeholders(name);
  if (!name.includes('*')) return (headers, scope) => headers.delete(nameOf(scope));
  return (headers, scope) => headers.deleteWhere(wildcard(nameOf(scope).toLowerCase()));
}

async function replacing(
  ctx: Context,
  name: string,
  config: ConfigOf<typeof replacement>,
): Promise<Step> {
  const nameOf = ctx.placeholders(name);
  const replace = await compileReplacement(ctx, config);
  return (headers, scope) => {
    for (const each of name === '*' ? headers.names() : [nameOf(scope)]) {
      const before = headers.getAll(each);
      const after = before.map((value) => replace(value, scope));
      if (after.some((value, i) => value !== before[i])) {
        headers.set(canonicalHeaderName(each), after);
      }
    }
  };
}

/** The order is Caddy's: clear all, add, set, delete, replace. */
export async function compileHeaderOperations(
  ctx: Context,
  config: HeaderOperationsConfig = {},
): Promise<HeaderOperations> {
  const { add = {}, set = {}, delete: deleted = [], replace = {} } = config;
  const steps: Step[] = deleted.includes('*') ? [(headers) => headers.clear()] : [];
  for (const [name, values] of Object.entries(add)) {
    for (const value of values) steps.push(writing(ctx, 'append', name, value));
  }
  for (const [name, values] of Object.entries(set)) {
    steps.push(writing(ctx, 'set', name, values.join(',')));
  }
  for (const name of deleted) if (name !== '*') steps.push(deleting(ctx, name));
  for (const [name, changes] of Object.entries(replace)) {
    for (const change of changes) steps.push(await replacing(ctx, name, change));
  }

  const apply: Step = (headers, scope) => {
    for (const step of steps) step(headers, scope);
  };
  const names = [...deleted, ...Object.keys({ ...add, ...set, ...replace })];
  const mayChangeHost = names.some((name) => /^host$|[*{]/i.test(name));
  return {
    apply,
    applyToRequest(request, scope = request) {
      const { headers } = request;
      if (!mayChangeHost) return apply(headers, scope);
      headers.set('Host', request.host);
      try {
        apply(headers, scope);
        request.host = headers.getAll('host').at(-1) ?? '';
      } finally {
        headers.delete('host');
      }
    },
  };
}
