import { defineModule, field } from '../../sdk/index.ts';

export default defineModule({
  id: 'listeners.tls',
  description: 'Marks where TLS stands among the wrappers. Without it, TLS comes first.',
  schema: field.object({}),
  provision: () => ({ accept: (connection) => connection }),
});
