import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.certificates.automate',
  description: 'Has certificates obtained and renewed for these names.',
  schema: field.strings('The names.'),
  provision: (names, ctx) => ({
    load: () => [],
    automate: names.map((name) => ctx.placeholders(name, { unknown: 'error' })()),
  }),
});
