import { defineModule, field } from '../../../sdk/index.ts';
import { replacementSchema, replacing } from './replacements.ts';

export default defineModule({
  id: 'logging.encoders.filter.multi_regexp',
  description: 'Replaces what several regular expressions match, one after the other.',
  schema: field.object(
    { operations: field.list(replacementSchema, 'The replacements, in order.') },
    { required: ['operations'] },
  ),
  caddyfile: {
    parse: (line) => ({
      operations: line.block().map((each) => {
        if (each.name !== 'regexp')
          throw each.error(`unknown subdirective "${each.name}"`, 'use regexp');
        return { regexp: each.arg('pattern'), value: each.arg('replacement') || undefined };
      }),
    }),
  },
  provision: ({ operations }) => replacing(operations),
});
