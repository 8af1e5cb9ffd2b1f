import { LRUCache } from 'lru-cache';
import {
  field,
  parseDuration,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
  type HttpRequest,
  type UpstreamConfig,
  type UpstreamSource,
} from '../../../../../sdk/index.ts';
import type { NameResolver } from '../../../../../sdk/net/index.ts';
import { loadResolver, resolverField } from '../network/resolver.ts';

/** What the answers of one source may take on a thread. A client may be choosing the names. */
const MOST_BYTES = 4 * 1024 * 1024;
/** What an answer, and each back end that is made of it, takes besides its name. */
const OVERHEAD = 1024;
/** Retries make a source ask again, but a dead back end must not flood the DNS server. */
const SHORTEST_LIFE_MS = 200;

/** The options that the sources which ask DNS have in common. */
export const lookupFields = {
  refresh: field.duration('How long an answer is used. 1m by default.'),
  resolver: resolverField,
  dial_timeout: field.duration('How long a DNS server has to answer. 2s by default.'),
  dial_fallback_delay: field.duration('Has no effect.'),
};

export const lookupSubdirectives = { resolvers: 'resolver.addresses' };

/** Puts the arguments of a line under these names, as far as there are any. */
export function positional<Name extends string>(line: CaddyfileLine, ...names: Name[]) {
  const values: Partial<Record<Name, string>> = {};
  for (const name of names) if (line.remaining > 0) values[name] = line.arg();
  return values;
}

type LookupConfig = ConfigOf<{ type: 'object'; properties: typeof lookupFields }> & {
  grace_period?: string | number;
};

interface Answer {
  readonly upstreams: readonly UpstreamConfig[];
  readonly time: number;
  expiry: number;
}

/** A source that asks DNS about `keyOf(request)`, one question at a time, and keeps the answers. */
export function cachedLookups(
  ctx: Context,
  config: LookupConfig,
  keyOf: (request: HttpRequest) => string,
  find: (key: string, resolver: NameResolver) => Promise<UpstreamConfig[]>,
): UpstreamSource {
  if (config.dial_fallback_delay) {
    ctx.warn('dial_fallback_delay has no effect on DNS queries', 'dial_fallback_delay');
  }
  const timeout = parseDuration(config.dial_timeout) || undefined;
  const resolver = loadResolver(ctx, config.resolver?.addresses, timeout);
  const refresh = parseDuration(config.refresh, 60_000);
  const grace = parseDuration(config.grace_period);
  const answers = new LRUCache<string, Answer>({
    maxSize: MOST_BYTES,
    sizeCalculation: ({ upstreams }, key) => (OVERHEAD + 2 * key.length) * (upstreams.length + 1),
  });
  const asking = new Map<string, Promise<readonly UpstreamConfig[]>>();

  function keep(key: string, upstreams: readonly UpstreamConfig[], life: number) {
    const time = performance.now();
    answers.set(key, { upstreams, time, expiry: time + life });
    return upstreams;
  }
  async function ask(key: string): Promise<readonly UpstreamConfig[]> {
    try {
      return keep(key, await find(key, resolver), refresh);
    } catch (error) {
      const last = answers.get(key);
      if (!last || grace <= 0) throw error;
      ctx.log.error('the look-up failed; using the last answer', { name: key, error });
      return keep(key, last.upstreams, grace);
    }
  }

  return {
    upstreams(request) {
      const key = keyOf(request);
      const answer = answers.get(key);
      if (answer && answer.expiry > performance.now()) return answer.upstreams;
      return asking.getOrInsertComputed(key, () => ask(key).finally(() => asking.delete(key)));
    },
    invalidate(request) {
      const answer = answers.get(keyOf(request));
      if (answer) answer.expiry = Math.min(answer.expiry, answer.time + SHORTEST_LIFE_MS);
    },
  };
}
