import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'adapters.caddyfile',
  description: 'Reads the Caddyfile.',
  schema: field.object({}),
  provision: (_, ctx) => ({
    extensions: ['.caddyfile'],
    async adapt(text, file) {
      const { adapt } = await import('./adapt.ts');
      return adapt(text, file, ctx.host);
    },
  }),
});
