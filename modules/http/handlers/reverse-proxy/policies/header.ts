import { defineModule, field, type HttpRequest } from '../../../../../sdk/index.ts';
import { fallbackField, hashing, loadPolicy } from './choosing.ts';

const schema = field.object(
  { field: field.string('The name of the header.'), fallback: fallbackField },
  { required: ['field'] },
);

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.header',
  description: 'Keeps each value of a request header with one upstream.',
  schema,
  caddyfile: { parse: (line) => line.options(schema, {}, { field: line.arg('header name') }) },
  async provision(config, ctx) {
    const name = config.field.toLowerCase();
    const valueOf = ({ host, headers }: HttpRequest) =>
      name === 'host' ? host : (headers.get(name) ?? '');
    return hashing(valueOf, await loadPolicy(ctx, config.fallback));
  },
});
