import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'commands.types',
  description: "Prints the TypeScript types of this build's config, for tsddy/config.",
  schema: field.object({}),
  command: { details: 'Save them beside the config: tsddy types > tsddy.d.ts' },
  provision: (_, ctx) => ({
    async run() {
      const { ambientDeclarations } = await import('./declarations.ts');
      process.stdout.write(ambientDeclarations(ctx.host));
    },
  }),
});
