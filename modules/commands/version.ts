import { defineModule, field } from '../../sdk/index.ts';
import { print } from './output.ts';

export default defineModule({
  id: 'commands.version',
  description: 'Prints the version.',
  schema: field.object({}),
  provision: (_, ctx) => ({ run: () => print(`v${ctx.host.build.version}`) }),
});
