import { field, type ConfigOf } from '../../../../sdk/index.ts';

const key = field.string('The name of the parameter.');
const pairs = (value: string, description: string) =>
  field.list(field.object({ key, val: field.string(value) }), description);

const query = field.object(
  {
    rename: pairs('Its new name.', 'Parameters to rename.'),
    set: pairs('Its only value.', 'Parameters to set.'),
    add: pairs('One more value.', 'Parameters to add.'),
    replace: field.list(
      field.object({
        key: field.string('The name of the parameter, or `*` for all.'),
        search: field.string('The text to find.'),
        search_regexp: field.string('A regular expression to find, in place of `search`.'),
        replace: field.string('What to put in its place.'),
      }),
      'Changes within values.',
    ),
    delete: field.strings('Parameters to remove.'),
  },
  'Changes to the query, made in this order. Its parameters end up sorted by name.',
);

export const rewriteSchema = field.object(
  {
    method: field.string('The new method.'),
    uri: field.string('The new path, `?query`, or both. A part that is left out stays.'),
    strip_path_prefix: field.string('Taken off the start of the path, whatever its case.'),
    strip_path_suffix: field.string('Taken off the end of the path, whatever its case.'),
    uri_substring: field.list(
      field.object({
        find: field.string('The text to find.'),
        replace: field.string('What to put in its place.'),
        limit: field.integer(
          'The most replacements in the path, and in the query. All by default.',
        ),
      }),
      'Replacements in the encoded path and query.',
    ),
    path_regexp: field.list(
      field.object(
        {
          find: { ...field.string('A regular expression.'), minLength: 1 },
          replace: field.string('What to put in its place; `$1` is a group.'),
        },
        { required: ['find'] },
      ),
      'Replacements in the encoded path.',
    ),
    query,
  },
  'Changes to the method and URI, made in this order. Placeholders are allowed.',
);

export type RewriteConfig = ConfigOf<typeof rewriteSchema>;
export type QueryConfig = ConfigOf<typeof query>;
