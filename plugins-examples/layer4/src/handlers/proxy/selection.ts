import { defineModule, field, type Context, type MaybePromise } from 'tsddy/sdk';
import { Balancing } from 'tsddy/sdk/net';
import type { Layer4SelectionPolicy, Layer4Upstream } from '../../contract.ts';

const GOLDEN_SECTION = 0.618;

const policy = (
  name: 'first' | 'ip_hash' | 'least_conn' | 'random' | 'round_robin' | 'weighted_round_robin',
  description: string,
  create: (ctx: Context) => MaybePromise<Layer4SelectionPolicy>,
) =>
  defineModule({
    id: `layer4.proxy.selection_policies.${name}`,
    description,
    schema: field.object({}),
    provision: (_, ctx) => create(ctx),
  });

const balancing = new Balancing<Layer4Upstream>({
  name: (upstream) => upstream.name,
  load: (upstream) => upstream.connections,
});

const greatestDivisor = (a: number, b: number): number => (b === 0 ? a : greatestDivisor(b, a % b));

/**
 * The weights lie end to end on a circle. Steps that share no divisor with its length reach every
 * place once in a round, and long ones spread the turns of a heavy upstream over the round.
 */
function byWeight<U extends Layer4Upstream>(upstreams: readonly U[], turn: number) {
  const total = upstreams.reduce((sum, { weight }) => sum + weight, 0);
  let step = Math.round(total * GOLDEN_SECTION);
  while (greatestDivisor(total, step) > 1) step++;
  return balancing.byWeight(upstreams, (turn % total) * step, ({ weight }) => weight);
}

export const selectionPolicies = [
  policy('first', 'Takes the first upstream that is available.', () => ({
    select: (available) => available[0],
  })),
  policy('random', 'Takes any upstream.', () => ({
    select: (available) => balancing.atRandom(available),
  })),
  policy('least_conn', 'Takes the upstream with the fewest connections.', () => ({
    select: (available) => balancing.leastBusy(available),
  })),
  policy('ip_hash', "Takes one upstream for each client's address while it is available.", () => ({
    select: (available, { remoteAddress }) => balancing.byHash(available, remoteAddress),
  })),
  policy('round_robin', 'Takes the upstreams in turn.', async (ctx) => {
    const nextTurn = await Balancing.turns(ctx);
    return { select: (available) => balancing.inTurn(available, nextTurn()) };
  }),
  policy('weighted_round_robin', 'Takes each upstream as often as its weight.', async (ctx) => {
    const nextTurn = await Balancing.turns(ctx);
    return { select: (available) => byWeight(available, nextTurn()) };
  }),
  defineModule({
    id: 'layer4.proxy.selection_policies.random_choose',
    description: 'Takes the upstream with the fewest connections among a few random ones.',
    schema: field.object({
      choose: { ...field.integer('How many to compare. 2 by default.'), minimum: 2 },
    }),
    caddyfile: { parse: (line) => (line.remaining > 0 ? { choose: line.integer() } : {}) },
    provision: ({ choose = 2 }): Layer4SelectionPolicy => ({
      select: (available) => balancing.leastBusyOfFew(available, choose),
    }),
  }),
];
