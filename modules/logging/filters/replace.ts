import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'logging.encoders.filter.replace',
  description: 'Writes fixed text in place of a value.',
  schema: field.object({ value: field.string('The text. Empty by default.') }),
  caddyfile: { parse: (line) => ({ value: line.optionalArg() || undefined }) },
  provision: ({ value = '' }) => ({ filter: ({ name }) => ({ name, value }) }),
});
