import { configFlags, defineModule, field } from '../../sdk/index.ts';
import { print } from './output.ts';

export default defineModule({
  id: 'commands.validate',
  description: 'Checks a config by provisioning all its modules. It binds and writes nothing.',
  schema: field.object(configFlags),
  provision: (flags, ctx) => ({
    async run(cli) {
      await ctx.host.inspect(await cli.readConfig(flags), () => undefined);
      print('Valid configuration');
    },
  }),
});
