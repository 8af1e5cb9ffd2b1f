import { defineModule, field } from '../../sdk/index.ts';
import { Scrapes } from './scrape.ts';

export default defineModule({
  id: 'admin.api.metrics',
  description: 'Serves the Prometheus metrics at /metrics of the admin API.',
  schema: field.object({}),
  provision(_, ctx) {
    const scrapes = Scrapes.of(ctx);
    return {
      routes: {
        async '/metrics'() {
          const { type, body } = await scrapes.answer(ctx.metrics);
          return { headers: { 'Content-Type': type }, body };
        },
      },
    };
  },
});
