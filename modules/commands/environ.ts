import { configFlags, defineModule, field } from '../../sdk/index.ts';
import { loadEnvFiles } from './cli/config-file.ts';
import { environmentLines } from './environment.ts';
import { print } from './output.ts';

export default defineModule({
  id: 'commands.environ',
  description: 'Prints the folders and the environment as the server sees them.',
  schema: field.object({ envfile: configFlags.envfile }),
  provision: (flags, ctx) => ({
    async run() {
      await loadEnvFiles(flags);
      print(environmentLines(ctx.host));
    },
  }),
});
