// The filters that delete, replace or hash named values: cookies and query parameters.
import { defineModule, field, type CaddyfileLine } from '../../../sdk/index.ts';
import { shortHash, textFilter } from './fields.ts';

const TYPES = ['delete', 'replace', 'hash'] as const;

interface Action {
  readonly type: (typeof TYPES)[number];
  readonly value?: string;
}

const actionFields = {
  type: field.choice(TYPES, 'What to do with the value.'),
  value: field.string('The replacement.'),
};

const cookieActionsSchema = field.object({
  actions: field.list(
    field.object(
      { ...actionFields, name: field.string("The cookie's name.") },
      { required: ['type', 'name'] },
    ),
    'What to do; for each cookie, the first that names it counts.',
  ),
});

/** The value after an action; undefined if it is deleted. */
function act({ type, value = '' }: Action, given: string): string | undefined {
  if (type === 'delete') return undefined;
  return type === 'hash' ? shortHash(given) : value;
}

/** `name=value` after the first action that names it; undefined if it is deleted. */
function actOnCookie(actions: readonly (Action & { name: string })[], pair: string) {
  const [written = '', ...rest] = pair.split('=');
  const action = actions.find(({ name }) => name === written.trim());
  if (!action) return pair;
  const value = act(
    action,
    rest
      .join('=')
      .trim()
      .replace(/^"(.*)"$/, '$1'),
  );
  return value === undefined ? undefined : `${written}=${value}`;
}

/** Reads lines of `delete <name>`, `hash <name>` and `replace <name> <value>`. */
function readActions(line: CaddyfileLine): (Action & { name: string })[] {
  return line.block().map((each) => {
    const type = TYPES.find((name) => name === each.name);
    if (!type) throw each.error(`unknown action "${each.name}"`, `use ${TYPES.join(', ')}`);
    const name = each.arg('name');
    const value = type === 'replace' && each.arg('replacement');
    return { type, name, ...(value && { value }) };
  });
}

const cookie = defineModule({
  id: 'logging.encoders.filter.cookie',
  description: 'Deletes, replaces or hashes cookies in a Cookie header.',
  schema: cookieActionsSchema,
  caddyfile: { parse: (line) => ({ actions: readActions(line) }) },
  provision: ({ actions = [] }) =>
    textFilter((header) =>
      header
        .split(';')
        .flatMap((pair) => actOnCookie(actions, pair.trim()) ?? [])
        .join('; '),
    ),
});

const setCookie = defineModule({
  id: 'logging.encoders.filter.set_cookie',
  description: 'Deletes Set-Cookie headers, or replaces or hashes their values.',
  schema: cookieActionsSchema,
  caddyfile: { parse: (line) => ({ actions: readActions(line) }) },
  provision: ({ actions = [] }) =>
    textFilter((header) => {
      const [pair = '', ...attributes] = header.split(';');
      const changed = actOnCookie(actions, pair);
      return changed === undefined ? undefined : [changed, ...attributes].join(';');
    }),
});

const parameters = defineModule({
  id: 'logging.encoders.filter.query',
  description: "Deletes, replaces or hashes parameters in a URL's query.",
  schema: field.object({
    actions: field.list(
      field.object(
        { ...actionFields, parameter: field.string("The parameter's name.") },
        { required: ['type', 'parameter'] },
      ),
      'What to do, in order.',
    ),
  }),
  caddyfile: {
    parse: (line) => ({
      actions: readActions(line).map(({ name, ...action }) => ({ ...action, parameter: name })),
    }),
  },

  provision: ({ actions = [] }) =>
    textFilter((url) => {
      const [, before, query, fragment] = /^([^?]*)\?([^#]*)(.*)$/s.exec(url) ?? [];
      if (query === undefined) return url;
      const kept = new URLSearchParams();
      for (const [name, given] of new URLSearchParams(`?${query}`)) {
        let value: string | undefined = given;
        for (const action of actions) {
          if (action.parameter === name && value !== undefined) value = act(action, value);
        }
        if (value !== undefined) kept.append(name, value);
      }
      kept.sort();
      return `${before}${kept.size > 0 ? `?${kept}` : ''}${fragment}`;
    }),
});

export default [cookie, setCookie, parameters];
