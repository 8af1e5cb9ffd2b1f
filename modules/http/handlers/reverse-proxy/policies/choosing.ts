// The selection policies, apart from the one with a cookie.
import {
  defineModule,
  field,
  type CaddyfileLine,
  type Context,
  type HttpRequest,
  type MaybePromise,
  type SelectionPolicy,
  type Upstream,
} from '../../../../../sdk/index.ts';
import { Balancing } from '../../../../../sdk/net/index.ts';

export const POLICIES = 'http.reverse_proxy.selection_policies';

export const fallbackField = field.module(
  POLICIES,
  'The policy to fall back on. random by default.',
);

const balancing = new Balancing<Upstream>({
  name: (upstream) => upstream.dial,
  load: (upstream) => upstream.requests,
  isAvailable: (upstream) => upstream.available,
});

const atRandom: SelectionPolicy = { select: (upstreams) => balancing.atRandom(upstreams) };

export async function loadPolicy(ctx: Context, config: Record<string, unknown> | undefined) {
  return config ? ctx.load(POLICIES, config) : atRandom;
}

/** Hashes a part of the request, and asks `fallback` where that is empty. */
const hashing = (
  keyOf: (request: HttpRequest) => string,
  fallback?: SelectionPolicy,
): SelectionPolicy => ({
  select(upstreams, request, response) {
    const key = keyOf(request);
    if (key === '' && fallback) return fallback.select(upstreams, request, response);
    return balancing.byHash(upstreams, key);
  },
});

const withoutOptions = (
  name:
    | 'client_ip_hash'
    | 'first'
    | 'ip_hash'
    | 'least_conn'
    | 'random'
    | 'round_robin'
    | 'uri_hash',
  description: string,
  create: (ctx: Context) => MaybePromise<SelectionPolicy>,
) =>
  defineModule({
    id: `${POLICIES}.${name}`,
    deferrable: true,
    description,
    schema: field.object({}),
    provision: (_, ctx) => create(ctx),
  });

const headerSchema = field.object(
  { field: field.string('The name of the header.'), fallback: fallbackField },
  { required: ['field'] },
);

const querySchema = field.object(
  { key: field.string('The name of the query parameter.'), fallback: fallbackField },
  { required: ['key'] },
);

function parseWeights(line: CaddyfileLine) {
  const weights = [line.integer('weight')];
  while (line.remaining > 0) weights.push(line.integer('weight'));
  return { weights };
}

export default [
  withoutOptions('first', 'Picks the first available upstream.', () => ({
    select: (upstreams) => upstreams.find((each) => each.available),
  })),
  withoutOptions('random', 'Picks any available upstream.', () => ({ ...atRandom })),
  withoutOptions('least_conn', 'Picks the upstream that is handling the fewest requests.', () => ({
    select: (upstreams) => balancing.leastBusy(upstreams),
  })),
  withoutOptions('round_robin', 'Picks the upstreams in turn.', async (ctx) => {
    const nextTurn = await Balancing.turns(ctx);
    return { select: (upstreams) => balancing.inTurn(upstreams, nextTurn()) };
  }),
  withoutOptions('ip_hash', 'Keeps each peer address with one upstream.', () =>
    hashing((request) => request.connection.remoteAddress),
  ),
  withoutOptions(
    'client_ip_hash',
    'Keeps each client address, as trusted proxies report it, with one upstream.',
    () => hashing((request) => request.clientIp),
  ),
  withoutOptions('uri_hash', 'Keeps each path and query with one upstream.', () =>
    hashing((request) => request.original.uri),
  ),
  defineModule({
    id: `${POLICIES}.header`,
    deferrable: true,
    description: 'Keeps each value of a request header with one upstream.',
    schema: headerSchema,
    caddyfile: {
      parse: (line) => line.options(headerSchema, {}, { field: line.arg('header name') }),
    },
    async provision(config, ctx) {
      const name = config.field.toLowerCase();
      const valueOf = ({ host, headers }: HttpRequest) =>
        name === 'host' ? host : (headers.get(name) ?? '');
      return hashing(valueOf, await loadPolicy(ctx, config.fallback));
    },
  }),
  defineModule({
    id: `${POLICIES}.query`,
    deferrable: true,
    description: 'Keeps each value of a query parameter with one upstream.',
    schema: querySchema,
    caddyfile: { parse: (line) => line.options(querySchema, {}, { key: line.arg('query key') }) },
    provision: async ({ key, fallback }, ctx) =>
      hashing((request) => request.query.getAll(key).join(','), await loadPolicy(ctx, fallback)),
  }),
  defineModule({
    id: `${POLICIES}.random_choose`,
    deferrable: true,
    description: 'Draws a few upstreams at random and picks the least busy of them.',
    schema: field.object({
      choose: { ...field.integer('How many to draw. 2 by default.'), minimum: 2, default: 2 },
    }),
    caddyfile: { parse: (line) => (line.remaining ? { choose: line.integer('count') } : {}) },
    provision: ({ choose }) => ({
      select: (upstreams) => balancing.leastBusyOfFew(upstreams, choose),
    }),
  }),
  defineModule({
    id: `${POLICIES}.weighted_round_robin`,
    deferrable: true,
    description: 'Picks the upstreams in turn, each as many times in a row as its weight says.',
    schema: field.object({
      weights: field.list(
        { type: 'integer', minimum: 0 },
        'One for each upstream, in order. An upstream with 0, or with none, gets no requests.',
      ),
    }),
    caddyfile: { parse: parseWeights },
    async provision({ weights = [] }, ctx) {
      if (!weights.some(Boolean)) {
        if (weights.length > 1) throw ctx.error('at least one weight must be above 0', 'weights');
        ctx.warn('no weight is above 0, so the first upstream gets every request', 'weights');
        weights = [1];
      }
      const nextTurn = await Balancing.turns(ctx);
      const weightOf = (_: Upstream, index: number) => weights[index] ?? 0;
      return { select: (upstreams) => balancing.byWeight(upstreams, nextTurn(), weightOf) };
    },
  }),
];
