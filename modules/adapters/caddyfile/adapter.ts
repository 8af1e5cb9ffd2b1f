import { defineModule, field } from '../../../sdk/index.ts';

const code = () => import('./adapt.ts');

export default defineModule({
  id: 'adapters.caddyfile',
  description: 'Reads the Caddyfile.',
  schema: field.object({}),
  provision: (_, ctx) => ({
    extensions: ['.caddyfile'],
    adapt: async (text, file) => (await code()).adapt(text, file, ctx.host),
    statements: {
      parse: async (text, file) => (await code()).parseText(text, file),
      adapt: async (statements, file) => (await code()).adaptStatements(statements, file, ctx.host),
    },
  }),
});
