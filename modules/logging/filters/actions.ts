// What the query and cookie filters share: each deletes, replaces or hashes named values.
import { field, type CaddyfileLine } from '../../../sdk/index.ts';
import { shortHash } from './text.ts';

const TYPES = ['delete', 'replace', 'hash'] as const;

interface Action {
  readonly type: (typeof TYPES)[number];
  readonly value?: string;
}

export const actionFields = {
  type: field.choice(TYPES, 'What to do with the value.'),
  value: field.string('The replacement.'),
};

export const cookieActionsSchema = field.object({
  actions: field.list(
    field.object(
      { ...actionFields, name: field.string("The cookie's name.") },
      { required: ['type', 'name'] },
    ),
    'What to do; for each cookie, the first that names it counts.',
  ),
});

/** The value after an action; undefined if it is deleted. */
export function act({ type, value = '' }: Action, given: string): string | undefined {
  if (type === 'delete') return undefined;
  return type === 'hash' ? shortHash(given) : value;
}

/** `name=value` after the first action that names it; undefined if it is deleted. */
export function actOnCookie(actions: readonly (Action & { name: string })[], pair: string) {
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
export function readActions(line: CaddyfileLine): (Action & { name: string })[] {
  return line.block().map((each) => {
    const type = TYPES.find((name) => name === each.name);
    if (!type) throw each.error(`unknown action "${each.name}"`, `use ${TYPES.join(', ')}`);
    const name = each.arg('name');
    const value = type === 'replace' && each.arg('replacement');
    return { type, name, ...(value && { value }) };
  });
}
