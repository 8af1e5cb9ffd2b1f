import { configFlags, defineModule, field } from '../../sdk/index.ts';
import { readConfig } from './cli/config-file.ts';
import { print } from './output.ts';

export default defineModule({
  id: 'commands.adapt',
  description: 'Prints a config as JSON.',
  schema: field.object({
    ...configFlags,
    pretty: field.boolean('Indents the JSON.'),
    validate: field.boolean('Also checks the config, as "tsddy validate" does.'),
  }),
  command: { short: { p: 'pretty' } },
  provision: (flags, ctx) => ({
    async run() {
      const config = await readConfig(flags, ctx, 'caddyfile');
      print(JSON.stringify(config.json, undefined, flags.pretty ? '\t' : undefined));
      if (flags.validate) await ctx.host.inspect(config, () => undefined);
    },
  }),
});
