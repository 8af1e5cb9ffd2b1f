import { compilePattern, field, type ConfigOf, type LogFilter } from '../../../sdk/index.ts';
import { textFilter } from './text.ts';

export const replacementSchema = field.object(
  {
    regexp: field.string('A regular expression.'),
    value: field.string('What replaces each match; `${1}` is a group. Nothing by default.'),
  },
  { required: ['regexp'] },
);

/** A filter that makes the replacements, in order. */
export async function replacing(
  replacements: readonly ConfigOf<typeof replacementSchema>[],
): Promise<LogFilter> {
  const steps = await Promise.all(
    replacements.map(async ({ regexp, value = '' }) => ({
      pattern: await compilePattern(regexp),
      value,
    })),
  );
  return textFilter((given) =>
    steps.reduce((text, { pattern, value }) => pattern.replaceAll(text, value), given),
  );
}
