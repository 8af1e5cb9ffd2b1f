import { defineModule, field } from '../../sdk/index.ts';
import { rebuildFlags, rebuildSyntax } from './flags.ts';

export default defineModule({
  id: 'commands.remove_package',
  description: 'Replaces this binary with one that lacks these plugins.',
  schema: field.object({ args: field.strings('The names of the plugins.'), ...rebuildFlags }),
  command: { ...rebuildSyntax, usage: '<packages...>' },
  provision: ({ args = [], ...flags }, ctx) => ({
    async run(cli) {
      if (args.length === 0) throw new Error('name at least one package to remove');
      await (await import('./rebuild.ts')).rebuild(ctx.host, cli, 'remove', args, flags);
    },
  }),
});
