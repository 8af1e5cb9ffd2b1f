import { defineModule, field } from '../../../sdk/index.ts';
import { changeTrust, fetchRoot, trustFlags } from '../trust/change.ts';

export default defineModule({
  id: 'commands.trust',
  description: "Makes this machine and its browsers trust the root of a running server's CA.",
  command: {
    details: 'The system store is changed through sudo; those of browsers need certutil.',
  },
  schema: field.object(trustFlags),
  provision: (flags) => ({
    run: async (cli) => changeTrust('add', await fetchRoot(cli, flags), flags.store),
  }),
});
