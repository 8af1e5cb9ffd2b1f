import { defineModule, field } from '../../sdk/index.ts';
import { rebuildFlags, rebuildSyntax } from './flags.ts';

export default defineModule({
  id: 'commands.upgrade',
  description: "Replaces this binary with tsbuild's tsddy and the newest plugins that fit.",
  schema: field.object({
    runtime: field.string(
      "The release of Node. By default, tsbuild's, or this binary's if that is later.",
    ),
    ...rebuildFlags,
  }),
  command: rebuildSyntax,
  provision: (flags, ctx) => ({
    async run(cli) {
      // Naming the packages keeps the embedded files, whose paths may mean something else in this folder.
      const { plugins, replace } = JSON.parse(ctx.host.build.lock ?? '{}');
      const names = ['tsddy', ...Object.keys({ ...plugins, ...replace })];
      await (await import('./rebuild.ts')).rebuild(ctx.host, cli, 'update', names, flags);
    },
  }),
});
