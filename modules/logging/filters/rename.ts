import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'logging.encoders.filter.rename',
  description: 'Gives a field another name.',
  schema: field.object({ name: field.string('The new name.') }, { required: ['name'] }),
  caddyfile: { parse: (line) => ({ name: line.arg('new name') }) },
  provision: ({ name }) => ({ filter: ({ value }) => ({ name, value }) }),
});
