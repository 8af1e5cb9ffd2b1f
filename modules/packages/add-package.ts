import { existsSync } from 'node:fs';
import { ConfigError, defineModule, field } from '../../sdk/index.ts';
import { rebuildFlags, rebuildSyntax } from './flags.ts';

export default defineModule({
  id: 'commands.add_package',
  description: 'Replaces this binary with one that also has these plugins.',
  schema: field.object({ args: field.strings('Plugins, as for tsbuild --with.'), ...rebuildFlags }),
  command: { ...rebuildSyntax, usage: '<packages...>' },
  provision: ({ args = [], ...flags }, ctx) => ({
    async run(cli) {
      if (args.length === 0) throw new Error('name at least one package to add');
      // tsbuild would say the same, but someone who comes from Caddy may not have it yet.
      const [first, ...others] = args.flatMap((spec) => {
        const hint = !existsSync(spec) && ctx.host.hintFor(spec, 'package');
        return hint
          ? new ConfigError(`${spec} is a Go plugin, which tsddy cannot run`, { hint })
          : [];
      });
      if (first) throw Object.assign(first, { others });
      await (await import('./rebuild.ts')).rebuild(ctx.host, cli, 'add', args, flags);
    },
  }),
});
