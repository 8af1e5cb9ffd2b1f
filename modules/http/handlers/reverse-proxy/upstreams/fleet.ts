import { LRUCache } from 'lru-cache';
import {
  messageOf,
  type Context,
  type HttpRequest,
  type MaybePromise,
  type UpstreamConfig,
  type UpstreamSource,
} from '../../../../../sdk/index.ts';
import { passiveChecks } from '../health/passive.ts';
import type { ProxyConfig } from '../schema.ts';
import { sharedRows } from '../shared-rows.ts';
import { Backend, BACKEND_CELLS, type Rules } from './backend.ts';

/** Bytes for the back ends that a source has given, each of which takes about a kilobyte. */
const MOST_FOUND_BYTES = 1024 * 1024;
const BACKEND_OVERHEAD = 1024;

/** The back ends of one handler. */
export interface Fleet {
  /** Those that the config lists. */
  readonly listed: readonly Backend[];
  /** The addresses that the source has lately given this thread. */
  found(): Iterable<Backend>;
  /** Those to choose from for one try. */
  candidates(request: HttpRequest, isRetry: boolean): MaybePromise<readonly Backend[]>;
}

async function loadListed(ctx: Context, configs: ProxyConfig['upstreams'] = [], rules: Rules) {
  const backends = [];
  for (const [index, config] of configs.entries()) {
    const counters = await ctx.counters(`proxy upstream ${config.dial}`, BACKEND_CELLS);
    const template = ctx.placeholders(config.dial, { unknown: 'empty' });
    try {
      backends.push(new Backend(config, { counters, start: 0 }, rules, template));
    } catch (error) {
      throw ctx.error(messageOf(error), 'upstreams', index, 'dial');
    }
  }
  return backends;
}

async function withSource(ctx: Context, source: UpstreamSource, listed: Backend[], rules: Rules) {
  const rowOf = await sharedRows(ctx, 'proxy found upstreams', BACKEND_CELLS);
  const found = new LRUCache<string, Backend>({
    maxSize: MOST_FOUND_BYTES,
    sizeCalculation: (_, key) => BACKEND_OVERHEAD + 2 * key.length,
  });
  const lists = new WeakMap<readonly UpstreamConfig[], Backend[]>();
  function backendOf(config: UpstreamConfig): Backend {
    const key = `${config.dial} ${config.max_requests}`;
    const backend = found.get(key) ?? new Backend(config, rowOf(config.dial), rules);
    found.set(key, backend);
    return backend;
  }
  const fleet: Fleet = {
    listed,
    found: () => [...found.values()].reverse(),
    async candidates(request, isRetry) {
      try {
        if (isRetry) source.invalidate?.(request);
        const configs = await source.upstreams(request);
        return lists.getOrInsertComputed(configs, () => configs.map(backendOf));
      } catch (error) {
        ctx.log.error('failed getting dynamic upstreams; falling back to static upstreams', {
          error,
        });
        return listed;
      }
    },
  };
  return fleet;
}

export async function loadFleet(ctx: Context, config: ProxyConfig): Promise<Fleet> {
  const { circuit_breaker, dynamic_upstreams } = config;
  const rules = {
    passive: passiveChecks(ctx, config.health_checks?.passive),
    breaker:
      circuit_breaker && (await ctx.load('http.reverse_proxy.circuit_breakers', circuit_breaker)),
  };
  const listed = await loadListed(ctx, config.upstreams, rules);
  if (!dynamic_upstreams) {
    const weights = config.load_balancing?.selection_policy?.weights;
    if (Array.isArray(weights) && weights.length !== listed.length) {
      ctx.warn(
        `there are ${weights.length} weights for ${listed.length} upstreams`,
        'load_balancing',
      );
    }
    if (listed.length === 0) ctx.warn('there are no upstreams, so every request gets 503');
    return { listed, found: () => [], candidates: () => listed };
  }
  const source = await ctx.load('http.reverse_proxy.upstreams', dynamic_upstreams);
  return withSource(ctx, source, listed, rules);
}
