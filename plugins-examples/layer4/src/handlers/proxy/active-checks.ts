import { setTimeout as sleep } from 'node:timers/promises';
import { parseDuration, timerDelay, type Context } from 'tsddy/sdk';
import { isUdp } from './dial-datagrams.ts';
import type { ActiveConfig } from './schema.ts';
import type { Upstream } from './upstream.ts';

const INTERVAL_MS = 30_000;
const TIMEOUT_MS = 5000;

/** Has the main thread check the upstreams for as long as this config is active. */
export function declareActiveChecks(
  ctx: Context,
  config: ActiveConfig,
  upstreams: readonly Upstream[],
): void {
  const interval = timerDelay(parseDuration(config.interval, INTERVAL_MS));
  const timeout = parseDuration(config.timeout, TIMEOUT_MS);
  const { signal, log } = ctx;
  const threads = ctx.everyThread('tunnels', {
    cut: (index: number) => upstreams[index]?.tunnels.forEach((client) => client.destroy()),
  });
  const checked = upstreams.filter(({ addresses, name }) => {
    if (config.port || !addresses?.some(isUdp)) return addresses !== undefined;
    ctx.warn(`${name} is UDP, and is only checked if health_port names a TCP port`);
    return false;
  });

  async function changeVerdict(upstream: Upstream, error: unknown): Promise<void> {
    upstream.health.takenOut = error !== undefined;
    if (error === undefined) return log.info('an upstream is up', { upstream: upstream.name });
    log.warn('an upstream is down', { upstream: upstream.name, error });
    if (config.close_if_unhealthy) await threads.cut(upstreams.indexOf(upstream));
  }

  async function watch(upstream: Upstream): Promise<void> {
    // Results in a row that contradict the verdict.
    let streak = 0;
    for (;;) {
      const error = await upstream.probe(config.port, timeout).catch((cause: unknown) => cause);
      signal.throwIfAborted();
      const failed = error !== undefined;
      streak = failed === upstream.health.takenOut ? 0 : streak + 1;
      if (streak >= ((failed ? config.fall : config.rise) || 1)) {
        streak = 0;
        await changeVerdict(upstream, error);
      }
      await sleep(interval, undefined, { signal });
    }
  }

  const gauge = ctx.metrics.gauge({
    name: 'caddy_layer4_proxy_upstream_healthy',
    help: 'Whether an upstream passes its active checks.',
    labels: ['upstream'],
  });
  const complain = (error: unknown) => signal.aborted || log.error('checks ended', { error });
  ctx.singleton('checks', () => {
    ctx.metrics.beforeCollect(() => {
      for (const { name, health } of checked) gauge.with(name).set(Number(!health.takenOut));
    });
    return {
      activate: () => checked.forEach((upstream) => void watch(upstream).catch(complain)),
      stop: () => checked.forEach(({ name }) => gauge.remove(name)),
    };
  });
}
