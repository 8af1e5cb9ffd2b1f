import { defineModule, field } from '../../../sdk/index.ts';
import { only } from '../methods.ts';

export default defineModule({
  id: 'admin.api.stop',
  description: 'POST /stop stops the server gracefully, and answers when its ports are free.',
  schema: field.object({}),
  provision: (_, { host }) => ({
    routes: {
      '/stop': only('POST', async () => {
        await host.stop();
        return { headers: { Connection: 'close' } };
      }),
    },
  }),
});
