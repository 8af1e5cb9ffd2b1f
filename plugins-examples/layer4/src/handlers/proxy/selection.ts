import { hash } from 'node:crypto';
import { defineModule, field, type Context, type MaybePromise } from 'tsddy/sdk';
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

/** From the lowest score to the highest. */
const ranked = <U>(upstreams: readonly U[], score: (upstream: U) => number): U[] =>
  upstreams
    .map((upstream) => ({ upstream, score: score(upstream) }))
    .sort((one, other) => one.score - other.score)
    .map(({ upstream }) => upstream);

/** The fraction settles ties. */
const load = ({ connections }: Layer4Upstream) => connections + Math.random();

/** Counts the turns of one proxy, on all threads. */
async function turnCounter(ctx: Context): Promise<() => number> {
  const turns = await ctx.counters(`turns /${ctx.path.join('/')}`, 1);
  return () => turns.add(0, 1) - 1;
}

const greatestDivisor = (a: number, b: number): number => (b === 0 ? a : greatestDivisor(b, a % b));

/**
 * The weights lie end to end on a circle. Steps that share no divisor with its length reach every
 * place once in a round, and long ones spread the turns of a heavy upstream over the round.
 */
function byWeight<U extends Layer4Upstream>(upstreams: readonly U[], turn: number) {
  const total = upstreams.reduce((sum, { weight }) => sum + weight, 0);
  let step = Math.round(total * GOLDEN_SECTION);
  while (greatestDivisor(total, step) > 1) step++;
  let place = ((turn % total) * step) % total;
  return upstreams.find(({ weight }) => (place -= weight) < 0);
}

export const selectionPolicies = [
  policy('first', 'Takes the first upstream that is available.', () => ({
    select: (available) => available[0],
  })),
  policy('random', 'Takes any upstream.', () => ({
    select: (available) => available[Math.floor(Math.random() * available.length)],
  })),
  policy('least_conn', 'Takes the upstream with the fewest connections.', () => ({
    select: (available) => ranked(available, load)[0],
  })),
  policy('ip_hash', "Takes one upstream for each client's address while it is available.", () => ({
    select: (available, { remoteAddress }) =>
      ranked(available, ({ name }) =>
        hash('sha1', `${remoteAddress} ${name}`, 'buffer').readUInt32BE(),
      )[0],
  })),
  policy('round_robin', 'Takes the upstreams in turn.', async (ctx) => {
    const nextTurn = await turnCounter(ctx);
    return { select: (available) => available[nextTurn() % available.length] };
  }),
  policy('weighted_round_robin', 'Takes each upstream as often as its weight.', async (ctx) => {
    const nextTurn = await turnCounter(ctx);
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
      select: (available) => ranked(ranked(available, Math.random).slice(0, choose), load)[0],
    }),
  }),
];
