// The ways to choose that several policies share.
import {
  field,
  type Context,
  type HttpRequest,
  type SelectionPolicy,
  type Upstream,
} from '../../../../../sdk/index.ts';
import { hashText, scramble } from '../hash.ts';

export const POLICIES = 'http.reverse_proxy.selection_policies';

export const fallbackField = field.module(
  POLICIES,
  'The policy to fall back on. random by default.',
);

/** The available upstream with the lowest cost; among equals, any with the same chance. */
function cheapest<U extends Upstream>(upstreams: readonly U[], costOf: (each: U) => number) {
  let best: U | undefined;
  let lowest = Infinity;
  let equals = 0;
  for (const upstream of upstreams) {
    if (!upstream.available) continue;
    const cost = costOf(upstream);
    if (cost > lowest) continue;
    equals = cost < lowest ? 1 : equals + 1;
    lowest = cost;
    if (equals === 1 || Math.random() * equals < 1) best = upstream;
  }
  return best;
}

const free = () => 0;
const load = (upstream: Upstream) => upstream.requests;

export const atRandom: SelectionPolicy = { select: (upstreams) => cheapest(upstreams, free) };

export const leastBusy = <U extends Upstream>(upstreams: readonly U[]) => cheapest(upstreams, load);

/**
 * Rendezvous hashing: each upstream's score depends only on itself and the key, so removing one
 * moves only the keys that it had.
 */
export function byHash<U extends Upstream>(upstreams: readonly U[], key: string): U | undefined {
  const hash = hashText(key);
  return cheapest(upstreams, ({ dial }) => scramble(hash ^ hashText(dial)));
}

export async function loadPolicy(ctx: Context, config: Record<string, unknown> | undefined) {
  return config ? ctx.load(POLICIES, config) : atRandom;
}

/** Hashes a part of the request, and asks `fallback` where that is empty. */
export function hashing(keyOf: (request: HttpRequest) => string, fallback?: SelectionPolicy) {
  const policy: SelectionPolicy = {
    select(upstreams, request, response) {
      const key = keyOf(request);
      if (key === '' && fallback) return fallback.select(upstreams, request, response);
      return byHash(upstreams, key);
    },
  };
  return policy;
}

/** Gives 0, 1, 2 and so on, each once among all threads, and goes on after a reload. */
export async function turns(ctx: Context): Promise<() => number> {
  const counter = await ctx.counters(`proxy turns /${ctx.path.join('/')}`, 1);
  return () => counter.add(0, 1) - 1;
}
