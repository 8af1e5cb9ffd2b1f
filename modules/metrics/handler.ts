import { defineModule, field } from '../../sdk/index.ts';
import { scrape } from './scrape.ts';

const schema = field.object({
  disable_openmetrics: field.boolean("Answers in Prometheus's text format, whatever is asked for."),
});

export default defineModule({
  id: 'http.handlers.metrics',
  description: 'Answers with the Prometheus metrics, summed over all threads.',
  schema,
  caddyfile: { directive: 'metrics', parse: (line) => line.options(schema) },

  provision: (config, ctx) => ({
    explain: 'answer',
    async handle(request, response) {
      const accept = config.disable_openmetrics ? '' : request.headers.get('accept');
      const { type, body } = await scrape(ctx.metrics, accept);
      response.headers.set('Content-Type', type);
      response.end(body);
    },
  }),
});
