import { hash } from 'node:crypto';
import { isIP } from 'node:net';
import {
  defineModule,
  HttpError,
  maskAddress,
  parseDuration,
  plainAddress,
  timerDelay,
  type ConfigOf,
  type Context,
  type HttpRequest,
} from '../../../../sdk/index.ts';
import { byteCache, detached, mebibytes } from '../../files/memory.ts';
import { anyOf, loadMatcherSets } from '../../routing/matcher-sets.ts';
import { Cluster, type Sharing } from './cluster.ts';
import { parseRateLimit, schema, type ZoneConfig } from './schema.ts';
import { Zone, type Limit } from './zone.ts';

const LONGEST_KEY = 64;
const MOST_REMEMBERED_BYTES = mebibytes(4);

/** A request's key in each zone of the handler; undefined where it does not count. */
type Keys = (string | undefined)[];

/** The network of a key that is an address, where the zone has a prefix for its family. */
function networkOf(key: string, { ipv4_prefix, ipv6_prefix }: ZoneConfig): string {
  if (!ipv4_prefix && !ipv6_prefix) return key;
  const address = plainAddress(key.toLowerCase());
  const family = isIP(address);
  const bits = family === 4 ? ipv4_prefix : ipv6_prefix;
  return family && bits ? maskAddress(address, bits) : key;
}

async function loadRule(ctx: Context, name: string, config: ZoneConfig) {
  const limit: Limit = { events: config.max_events, window: parseDuration(config.window) };
  if (limit.window <= 0) throw ctx.error('the window must be above zero', 'rate_limits', name);
  const matcher = anyOf(await loadMatcherSets(ctx, config.match));
  const template = ctx.placeholders(config.key ?? '');
  async function keyOf(request: HttpRequest) {
    if (matcher && !(await matcher.match(request))) return undefined;
    const key = networkOf(template(request), config);
    return key.length > LONGEST_KEY ? hash('sha256', key, 'base64') : detached(key);
  }
  return { name, limit, keyOf };
}

function readInterval(
  ctx: Context,
  value: string | number | undefined,
  fallback: number,
  ...path: string[]
) {
  const interval = parseDuration(value, fallback);
  if (interval < 0) throw ctx.error(`${path.at(-1)} must be above zero`, ...path);
  return interval;
}

async function loadSharing(
  ctx: Context,
  { distributed, storage }: ConfigOf<typeof schema>,
): Promise<Sharing | undefined> {
  const own = storage && (await ctx.load('storage', storage));
  if (own && !distributed) ctx.warn('storage has no effect without distributed', 'storage');
  if (!distributed) return undefined;
  const interval = (name: keyof typeof distributed, fallback: number) =>
    readInterval(ctx, distributed[name], fallback, 'distributed', name);
  return {
    storage: own ?? ctx.storage,
    storageKey: JSON.stringify(storage ?? null),
    readInterval: interval('read_interval', 5000),
    writeInterval: interval('write_interval', 5000),
    purgeAge: interval('purge_age', Infinity),
  };
}

/** Counts for all threads. A request counts in all its zones or, if any refuses it, in none. */
function createCounter(
  ctx: Context,
  rules: readonly { name: string; limit: Limit }[],
  sweepInterval: number,
  sharing: Sharing | undefined,
) {
  const zones = rules.map(({ name, limit }) => ({
    name,
    zone: ctx.pool(`rate_limit ${name}`, () => new Zone()),
    limit,
  }));
  const member =
    sharing && ctx.pool('rate_limit', () => new Cluster(ctx.log)).member(sharing, zones);
  let sweeper: NodeJS.Timeout | undefined;
  return {
    async start() {
      await member?.join();
      sweeper = setInterval(() => {
        for (const { zone } of zones) zone.sweep(performance.now());
      }, timerDelay(sweepInterval)).unref();
    },
    async stop() {
      clearInterval(sweeper);
      await member?.leave();
    },
    /** The milliseconds to wait in each zone, which are all 0 if the request has been counted. */
    take(keys: Keys): number[] {
      const now = performance.now();
      const waits = zones.map(({ name, zone, limit }, i) =>
        keys[i] === undefined
          ? 0
          : zone.waitFor(keys[i], limit, now, member?.elsewhere(name, keys[i])),
      );
      if (waits.some(Boolean)) return waits;
      for (const [i, { zone, limit }] of zones.entries()) {
        if (keys[i] !== undefined) zone.record(keys[i], limit, now);
      }
      return waits;
    },
  };
}

export default defineModule({
  id: 'http.handlers.rate_limit',
  description: 'Refuses requests with 429 once a key has had too many within a sliding window.',
  schema,
  caddyfile: { directive: 'rate_limit', order: { before: 'basic_auth' }, parse: parseRateLimit },
  async provision(config, ctx) {
    const rules: Awaited<ReturnType<typeof loadRule>>[] = [];
    for (const [name, zone] of Object.entries(config.rate_limits)) {
      rules.push(await loadRule(ctx, name, zone));
    }
    const sweepInterval = readInterval(ctx, config.sweep_interval, 60_000, 'sweep_interval');
    const sharing = await loadSharing(ctx, config);
    const counter = ctx.singleton('counter', () =>
      createCounter(ctx, rules, sweepInterval, sharing),
    );

    /** Until when keys are refused, so that this thread turns a flood away by itself. */
    const refused = byteCache<number>(MOST_REMEMBERED_BYTES, () => 0);

    async function waitsFor(keys: Keys): Promise<number[]> {
      const now = performance.now();
      const known = keys.map((key, i) =>
        key === undefined ? 0 : Math.max((refused.get(`${i} ${key}`) ?? 0) - now, 0),
      );
      if (known.some(Boolean) || keys.every((key) => key === undefined)) return known;
      const waits = await counter.take(keys);
      for (const [i, wait] of waits.entries()) if (wait) refused.set(`${i} ${keys[i]}`, now + wait);
      return waits;
    }

    return {
      explain: 'pass',
      async handle(request, response, next) {
        const keys = await Promise.all(rules.map(({ keyOf }) => keyOf(request)));
        const waits = await waitsFor(keys);
        const longest = Math.max(...waits);
        if (longest === 0) return next();
        const index = waits.indexOf(longest);
        const name = rules[index]?.name;
        const key = config.log_key ? ` for the key "${keys[index]}"` : '';
        const wait = longest * (1 + Math.random() * (config.jitter ?? 0));
        response.headers.set('Retry-After', String(Math.ceil(wait / 1000)));
        request.setPlaceholder('http.rate_limit.exceeded.name', name);
        throw new HttpError(429, `the rate limit of the zone "${name}" is reached${key}`);
      },
    };
  },
});
