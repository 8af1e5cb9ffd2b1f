import { adminFlags, defineModule, field } from '../../sdk/index.ts';

export default defineModule({
  id: 'commands.stop',
  description: 'Stops a running server gracefully, through its admin API.',
  schema: field.object(adminFlags),
  provision: (flags) => ({
    async run(cli) {
      await cli.callAdmin(flags, { method: 'POST', path: '/stop' });
    },
  }),
});
