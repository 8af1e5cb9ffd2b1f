import { defineModule, field } from '../../sdk/index.ts';
import { rebuildFlags, rebuildSyntax } from './flags.ts';

export default defineModule({
  id: 'commands.add_package',
  description: 'Replaces this binary with one that also has these plugins.',
  schema: field.object({ args: field.strings('Plugins, as for tsbuild --with.'), ...rebuildFlags }),
  command: { ...rebuildSyntax, usage: '<packages...>' },
  provision: ({ args = [], ...flags }, ctx) => ({
    async run() {
      if (args.length === 0) throw new Error('name at least one package to add');
      await (await import('./rebuild.ts')).rebuild(ctx.host, 'add', args, flags);
    },
  }),
});
