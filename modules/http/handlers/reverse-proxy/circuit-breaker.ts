import { defineModule, field, parseDuration, type UpstreamOutcome } from '../../../../sdk/index.ts';
import { sharedRows } from './shared-rows.ts';

// The cells of an upstream's row. Times are milliseconds since 1970.
const OPEN_UNTIL = 0;
const WINDOW_END = 1;
const ALL = 2;
const BAD = 3;

const schema = field.object(
  {
    factor: field.choice(
      ['error_ratio', 'status_ratio', 'latency'],
      'What is watched: failures and 5xx answers, 5xx answers alone, or the median latency.',
    ),
    threshold: {
      ...field.number('The share from 0 to 1, or the milliseconds, above which it trips.'),
      minimum: 0,
    },
    trip_time: field.duration('How long a tripped upstream gets no requests. 5s by default.'),
    window: field.duration('How long requests are counted together. 10s by default.'),
    min_requests: field.integer('The fewest requests in a window that can trip it. 5 by default.'),
  },
  { required: ['factor', 'threshold'] },
);

export default defineModule({
  id: 'http.reverse_proxy.circuit_breakers.simple',
  deferrable: true,
  description: 'Rests an upstream whose errors or latency pass a threshold.',
  schema,
  async provision(config, ctx) {
    const { factor, threshold } = config;
    if (factor !== 'latency' && threshold >= 1) {
      throw ctx.error(`a share of ${threshold} can never be passed; use one below 1`, 'threshold');
    }
    const tripTime = Math.ceil(parseDuration(config.trip_time, 5000));
    const window = Math.ceil(parseDuration(config.window, 10_000));
    const mostBad = factor === 'latency' ? 0.5 : threshold;
    const isBad = ({ status = 502, latency }: UpstreamOutcome) =>
      factor === 'latency' ? latency > threshold : status >= 500;
    const rowOf = await sharedRows(ctx, `proxy circuits ${JSON.stringify(config)}`, 4);

    return {
      allows({ dial }) {
        const { counters, start } = rowOf(dial);
        return counters.get(start + OPEN_UNTIL) <= Date.now();
      },
      record({ dial }, outcome) {
        const { counters, start } = rowOf(dial);
        const now = Date.now();
        const openUntil = counters.get(start + OPEN_UNTIL);
        if (openUntil > now || (factor === 'status_ratio' && !outcome.status)) return;
        const end = counters.get(start + WINDOW_END);
        if (end <= now && counters.compareAndSet(start + WINDOW_END, end, now + window)) {
          counters.set(start + BAD, 0);
          counters.set(start + ALL, 0);
        }
        const all = counters.add(start + ALL, 1);
        const bad = counters.add(start + BAD, Number(isBad(outcome)));
        if (all < (config.min_requests || 5) || bad / all <= mostBad) return;
        if (!counters.compareAndSet(start + OPEN_UNTIL, openUntil, now + tripTime)) return;
        counters.set(start + WINDOW_END, 0);
        ctx.log.warn('circuit breaker tripped', { upstream: dial, factor, bad, requests: all });
      },
    };
  },
});
