import { defineModule, field } from '../../sdk/index.ts';
import { scrape } from './scrape.ts';

export default defineModule({
  id: 'admin.api.metrics',
  description: 'Serves the Prometheus metrics at /metrics of the admin API.',
  schema: field.object({}),
  provision: (_, ctx) => ({
    routes: {
      async '/metrics'() {
        const { type, body } = await scrape(ctx.metrics);
        return { headers: { 'Content-Type': type }, body };
      },
    },
  }),
});
