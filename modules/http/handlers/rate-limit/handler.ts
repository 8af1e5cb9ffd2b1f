import { hash } from 'node:crypto';
import {
  defineModule,
  HttpError,
  parseDuration,
  type Context,
  type HttpRequest,
} from '../../../../sdk/index.ts';
import { byteCache, detached, mebibytes } from '../../files/memory.ts';
import { anyOf, loadMatcherSets } from '../../routing/matcher-sets.ts';
import { parseRateLimit, schema, type ZoneConfig } from './schema.ts';
import { Zone, type Limit } from './zone.ts';

const LONGEST_KEY = 64;
const MOST_REMEMBERED_BYTES = mebibytes(4);

/** A request's key in each zone of the handler; undefined where it does not count. */
type Keys = (string | undefined)[];

async function loadRule(ctx: Context, name: string, config: ZoneConfig) {
  const limit: Limit = { events: config.max_events, window: parseDuration(config.window) };
  if (limit.window <= 0) throw ctx.error('the window must be above zero', 'rate_limits', name);
  const matcher = anyOf(await loadMatcherSets(ctx, config.match));
  const template = ctx.placeholders(config.key ?? '');
  async function keyOf(request: HttpRequest) {
    if (matcher && !(await matcher.match(request))) return undefined;
    const key = template(request);
    return key.length > LONGEST_KEY ? hash('sha256', key, 'base64') : detached(key);
  }
  return { name, limit, keyOf };
}

/** Counts for all threads. A request counts in all its zones or, if any refuses it, in none. */
function createCounter(ctx: Context, rules: readonly { name: string; limit: Limit }[]) {
  const zones = rules.map(({ name, limit }) => ({
    zone: ctx.pool(`rate_limit ${name}`, () => new Zone()),
    limit,
  }));
  return {
    /** The milliseconds to wait in each zone, which are all 0 if the request has been counted. */
    take(keys: Keys): number[] {
      const now = performance.now();
      const waits = zones.map(({ zone, limit }, i) =>
        keys[i] === undefined ? 0 : zone.waitFor(keys[i], limit, now),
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
    const counter = ctx.singleton('counter', () => createCounter(ctx, rules));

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
        response.headers.set('Retry-After', String(Math.ceil(longest / 1000)));
        request.setPlaceholder('http.rate_limit.exceeded.name', name);
        throw new HttpError(429, `the rate limit of the zone "${name}" is reached${key}`);
      },
    };
  },
});
