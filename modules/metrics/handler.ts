import { defineModule, field } from '../../sdk/index.ts';
import { Scrapes } from './scrape.ts';

const schema = field.object({
  disable_openmetrics: field.boolean("Answers in Prometheus's text format, whatever is asked for."),
});

export default defineModule({
  id: 'http.handlers.metrics',
  description: 'Answers with the Prometheus metrics, summed over all threads.',
  schema,
  caddyfile: { directive: 'metrics', parse: (line) => line.options(schema) },

  provision(config, ctx) {
    const scrapes = Scrapes.of(ctx);
    return {
      explain: 'answer',
      async handle(request, response) {
        const accept = config.disable_openmetrics ? '' : request.headers.get('accept');
        const { type, body } = await scrapes.answer(ctx.metrics, accept);
        response.headers.set('Content-Type', type);
        if (typeof body === 'string') return response.end(body);
        body.once('close', () => body.readableEnded || response.abort());
        await response.send(body).finally(() => body.destroy());
      },
    };
  },
});
