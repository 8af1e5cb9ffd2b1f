import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConfigError,
  defineModule,
  messageOf,
  parseDuration,
  timerDelay,
  type Context,
} from 'tsddy/sdk';
import { limitReadAhead } from 'tsddy/sdk/net';
import { remoteOf } from '../../connection.ts';
import type { Layer4Connection } from '../../contract.ts';
import { declareActiveChecks } from './active-checks.ts';
import { readProxy } from './caddyfile.ts';
import { relay } from './relay.ts';
import { schema, type ProxyConfig } from './schema.ts';
import { loadUpstream, type Upstream } from './upstream.ts';

const TRY_INTERVAL_MS = 250;

function proxyVersionOf(ctx: Context, { proxy_protocol = '' }: ProxyConfig) {
  const text = ctx.placeholders(proxy_protocol, { unknown: 'error' })();
  if (text === '') return undefined;
  if (text === 'v1' || text === 'v2') return text === 'v1' ? 1 : 2;
  throw ctx.error(`proxy_protocol is v1 or v2, not "${text}"`, 'proxy_protocol');
}

async function loadUpstreams(ctx: Context, config: ProxyConfig): Promise<Upstream[]> {
  const { upstreams: configs = [], health_checks: checks = {} } = config;
  const settings = { checks, proxyVersion: proxyVersionOf(ctx, config) } as const;
  if (configs.length === 0) throw ctx.error('proxy needs at least one upstream');
  if (checks.passive?.max_fails && !parseDuration(checks.passive.fail_duration)) {
    ctx.warn('max_fails has no effect without fail_duration', 'health_checks', 'passive');
  }
  const upstreams = [];
  for (const [index, each] of configs.entries()) {
    const path = ['upstreams', index];
    const upstream = await loadUpstream(ctx, each, settings, path).catch((error: unknown) => {
      throw error instanceof ConfigError ? error : ctx.error(messageOf(error), ...path);
    });
    if (!upstream.addresses && (checks.active || checks.passive?.fail_duration)) {
      ctx.warn(`${upstream.name} differs between connections, so its health is not checked`);
    }
    upstreams.push(upstream);
  }
  return upstreams;
}

function declareMetrics({ metrics }: Context) {
  const labels = ['upstream'];
  const prefix = 'caddy_layer4_proxy';
  return {
    total: metrics.counter({ name: `${prefix}_connections_total`, help: 'Connections.', labels }),
    open: metrics.gauge({ name: `${prefix}_active_connections`, help: 'Those now open.', labels }),
  };
}

export default defineModule({
  id: 'layer4.handlers.proxy',
  description: 'Relays the connection to an upstream.',
  schema,
  caddyfile: { parse: readProxy },
  async provision(config, ctx) {
    const { selection = { policy: 'random' }, ...tries } = config.load_balancing ?? {};
    const policy = await ctx.load('layer4.proxy.selection_policies', selection);
    const tryDuration = parseDuration(tries.try_duration);
    const tryInterval = timerDelay(parseDuration(tries.try_interval, TRY_INTERVAL_MS));
    const upstreams = await loadUpstreams(ctx, config);
    const { active } = config.health_checks ?? {};
    if (active) declareActiveChecks(ctx, active, upstreams);
    const { total, open } = declareMetrics(ctx);

    function reserve(client: Layer4Connection): Upstream {
      let available = upstreams.filter((upstream) => upstream.isAvailable());
      while (available.length > 0) {
        const chosen = policy.select(available, client);
        if (!chosen) break;
        if (chosen.reserve()) return chosen;
        available = available.filter((upstream) => upstream !== chosen);
      }
      throw new Error('no upstream is available');
    }

    /** One client's bad name must not take out an upstream that stands for many addresses. */
    const blame = ({ addresses, health }: Upstream) => addresses && health.noteFailure();

    async function tunnel(client: Layer4Connection, upstream: Upstream, sockets: Duplex[]) {
      const { name, tunnels } = upstream;
      total.with(name).add(1);
      open.with(name).add(1);
      tunnels.add(client.socket);
      await relay(client.socket, sockets).catch((error: unknown) => {
        // Over UDP, only a datagram finds out that nothing listens.
        if (Object(error).code === 'ECONNREFUSED') blame(upstream);
        ctx.log.debug('a connection broke off', {
          remote: remoteOf(client),
          upstream: name,
          error,
        });
      });
      tunnels.delete(client.socket);
      open.with(name).add(-1);
    }

    /** Rejects only before anything of the client's has been sent, so another try is safe. */
    async function attempt(client: Layer4Connection): Promise<void> {
      const upstream = reserve(client);
      try {
        await tunnel(client, upstream, await upstream.connect(client));
      } catch (cause) {
        blame(upstream);
        throw new Error(`cannot reach ${upstream.name}: ${messageOf(cause)}`, { cause });
      } finally {
        upstream.release();
      }
    }

    return {
      start: async () => void (await Promise.all(upstreams.map((upstream) => upstream.start()))),
      async handle(client) {
        limitReadAhead(client.socket);
        const deadline = performance.now() + tryDuration;
        while (!client.socket.destroyed) {
          try {
            return await attempt(client);
          } catch (error) {
            if (performance.now() >= deadline) throw error;
            await sleep(tryInterval, undefined, { ref: false });
          }
        }
      },
    };
  },
});
