import { defineModule, field, programName } from '../../sdk/index.ts';
import { print } from './output.ts';

export default defineModule({
  id: 'commands.version',
  description: 'Prints the version.',
  schema: field.object({}),
  provision: (_, ctx) => ({
    // Caddy, too, prints a second word. Here it shows which program has that name.
    run: () => print(`v${ctx.host.build.version}${programName() === 'caddy' ? ' tsddy' : ''}`),
  }),
});
