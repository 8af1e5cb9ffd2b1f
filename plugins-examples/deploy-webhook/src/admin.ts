import { defineModule, field, HttpError } from 'tsddy/sdk';
import { historyOf } from './history.ts';

export default defineModule({
  id: 'admin.api.deploy_webhook',
  description: 'Lists the latest deploys and their results.',
  schema: field.object({}),
  provision(_, ctx) {
    const history = historyOf(ctx);
    return {
      routes: {
        '/deploy_webhook/deploys'({ method }) {
          if (method !== 'GET') throw new HttpError(405, 'method not allowed');
          return { json: history.deploys };
        },
      },
    };
  },
});
