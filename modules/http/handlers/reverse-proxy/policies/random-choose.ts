import { defineModule, field } from '../../../../../sdk/index.ts';
import { leastBusy } from './choosing.ts';

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.random_choose',
  description: 'Draws a few upstreams at random and picks the least busy of them.',
  schema: field.object({
    choose: { ...field.integer('How many to draw. 2 by default.'), minimum: 2, default: 2 },
  }),
  caddyfile: { parse: (line) => (line.remaining ? { choose: line.integer('count') } : {}) },
  provision: ({ choose }) => ({
    select(upstreams) {
      const left = upstreams.filter((each) => each.available);
      const draw = () => left.splice(Math.floor(Math.random() * left.length), 1);
      return leastBusy(Array.from({ length: Math.min(choose, left.length) }, draw).flat());
    },
  }),
});
