import {
  messageOf,
  parseDuration,
  type Context,
  type Counters,
  type Lifecycle,
  type ProxyTransport,
} from '../../../../../sdk/index.ts';
import type { ProxyConfig } from '../schema.ts';
import type { Backend, Destination } from '../upstreams/backend.ts';
import { Monitor, type Checker } from './monitor.ts';
import { compileProbe } from './probe.ts';

const PLACE = ['health_checks', 'active'];

function checkerOf(
  ctx: Context,
  upstream: Destination,
  probe: (upstream: Destination) => Promise<string | undefined>,
): Checker {
  const log = ctx.log.named('health_checker.active');
  const host = upstream.name;
  return {
    async check() {
      const error = await probe(upstream);
      if (error !== undefined) log.info('health check failed', { host, error });
      return error;
    },
    changed(isHealthy) {
      if (isHealthy) log.info('host is up', { host });
      else log.warn('host is down', { host });
      void ctx.events.emit(isHealthy ? 'healthy' : 'unhealthy', { host });
    },
  };
}

/**
 * Gives each back end the verdict of its active check, and on the main thread returns the steps
 * that run the checks. Handlers share a verdict only if they check in exactly the same way.
 */
export async function loadActiveChecks(
  ctx: Context,
  config: ProxyConfig,
  backends: readonly Backend[],
  transport: ProxyTransport,
): Promise<Lifecycle | undefined> {
  const active = config.health_checks?.active;
  if (!active) return undefined;
  if (active.path) ctx.warn('"path" is outdated; use "uri"', ...PLACE, 'path');
  if (active.upstream && active.port)
    ctx.warn('the port has no effect beside an upstream', ...PLACE, 'port');
  if (config.dynamic_upstreams) ctx.warn('dynamic upstreams get no active checks', ...PLACE);
  if (!active.uri && !active.path && !active.port) {
    return void ctx.warn('active checks do not run until a URI or port is set for them', ...PLACE);
  }
  const watched: { key: string; down: Counters; upstream: Destination }[] = [];
  for (const backend of backends) {
    const key = `proxy health ${backend.dial} ${JSON.stringify([active, config.transport])}`;
    const down = (backend.down = await ctx.counters(key, 1));
    try {
      if (
        ctx
          .placeholders(backend.dial)
          .names.some((name) => ctx.globals.placeholder(name) === undefined)
      ) {
        throw new Error('its address depends on the request');
      }
      watched.push({ key, down, upstream: backend.destination(ctx.globals) });
    } catch (error) {
      ctx.warn(`${backend.dial} is not checked: ${messageOf(error)}`, ...PLACE);
    }
  }
  if (!ctx.thread.isMain) return undefined;

  const probe = await compileProbe(ctx, active, transport);
  const interval = parseDuration(active.interval, 30_000);
  const schedule = { interval, passes: active.passes || 1, fails: active.fails || 1 };
  return {
    activate() {
      for (const { key, down, upstream } of watched) {
        const monitor = ctx.pool(key, () => new Monitor(down, schedule), Monitor.stop);
        monitor.use(checkerOf(ctx, upstream, probe));
      }
    },
  };
}
