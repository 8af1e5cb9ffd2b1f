import { defineModule, field, type CaddyfileLine } from '../../../../../sdk/index.ts';
import { turns } from './choosing.ts';

function parse(line: CaddyfileLine) {
  const weights = [line.integer('weight')];
  while (line.remaining > 0) weights.push(line.integer('weight'));
  return { weights };
}

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.weighted_round_robin',
  description: 'Picks the upstreams in turn, each as many times in a row as its weight says.',
  schema: field.object({
    weights: field.list(
      { type: 'integer', minimum: 0 },
      'One for each upstream, in order. An upstream with 0, or with none, gets no requests.',
    ),
  }),
  caddyfile: { parse },
  async provision({ weights = [] }, ctx) {
    if (!weights.some(Boolean)) throw ctx.error('at least one weight must be above 0', 'weights');
    const nextTurn = await turns(ctx);
    return {
      select(upstreams) {
        const shares = upstreams.map((each, i) => (each.available ? (weights[i] ?? 0) : 0));
        const total = shares.reduce((sum, share) => sum + share, 0);
        if (total === 0) return undefined;
        let turn = nextTurn() % total;
        return upstreams[shares.findIndex((share) => (turn -= share) < 0)];
      },
    };
  },
});
