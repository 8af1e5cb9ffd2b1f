// What the admin API and the metrics say about upstreams.
import type { Context, MaybePromise } from '../../../../../sdk/index.ts';
import type { Backend } from './backend.ts';
import type { Fleet } from './fleet.ts';

/** An entry of `/reverse_proxy/upstreams`. */
export interface UpstreamStatus {
  readonly address: string;
  readonly num_requests: number;
  readonly fails: number;
}

type Roster = Set<() => MaybePromise<UpstreamStatus[]>>;

const newRoster = (): Roster => new Set();

/** On the main thread: a report for each handler of the active config. */
export const rosterOf = (ctx: Context) => ctx.pool('proxy roster', newRoster);

const statusOf = ({ dial, requests, fails }: Backend): UpstreamStatus => ({
  address: dial,
  num_requests: requests,
  fails,
});

function publishHealth(ctx: Context, backends: readonly Backend[]): void {
  const gauge = ctx.metrics.gauge({
    name: 'caddy_reverse_proxy_upstreams_healthy',
    help: 'Whether an upstream of the reverse proxy is healthy.',
    labels: ['upstream'],
  });
  for (const { dial } of backends) {
    ctx.pool(`proxy health series ${dial}`, () => dial, gauge.remove.bind(gauge));
  }
  ctx.metrics.beforeCollect(() => {
    if (ctx.signal.aborted) return;
    for (const { dial, ailment } of backends) gauge.with(dial).set(ailment ? 0 : 1);
  });
}

/** Makes a handler's upstreams known for as long as its config runs. Call it while provisioning. */
export function enrol(ctx: Context, fleet: Fleet, hasSource: boolean) {
  const local = { found: () => Array.from(fleet.found(), statusOf) };
  const threads = hasSource ? ctx.everyThread('found upstreams', local) : undefined;
  if (!ctx.thread.isMain) return undefined;
  const roster = rosterOf(ctx);
  const listed = () => fleet.listed.map(statusOf);
  const report = threads ? async () => listed().concat(...(await threads.found())) : listed;
  return {
    start: () => publishHealth(ctx, fleet.listed),
    activate: () => void roster.add(report),
    stop: () => void roster.delete(report),
  };
}
