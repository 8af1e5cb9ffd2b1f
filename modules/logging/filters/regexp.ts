import { defineModule } from '../../../sdk/index.ts';
import { replacementSchema, replacing } from './replacements.ts';

export default defineModule({
  id: 'logging.encoders.filter.regexp',
  description: 'Replaces what a regular expression matches.',
  schema: replacementSchema,
  caddyfile: {
    parse: (line) => ({ regexp: line.arg('pattern'), value: line.optionalArg() || undefined }),
  },
  provision: (config) => replacing([config]),
});
