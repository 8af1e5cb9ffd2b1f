import { defineModule, field } from '../../../../../sdk/index.ts';
import { fallbackField, hashing, loadPolicy } from './choosing.ts';

const schema = field.object(
  { key: field.string('The name of the query parameter.'), fallback: fallbackField },
  { required: ['key'] },
);

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.query',
  description: 'Keeps each value of a query parameter with one upstream.',
  schema,
  caddyfile: { parse: (line) => line.options(schema, {}, { key: line.arg('query key') }) },
  provision: async ({ key, fallback }, ctx) =>
    hashing((request) => request.query.getAll(key).join(','), await loadPolicy(ctx, fallback)),
});
