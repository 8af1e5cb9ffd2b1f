import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConfigError,
  defineModule,
  field,
  formatAddress,
  parseDuration,
  type Context,
  type HttpServer,
  type NetworkAddress,
} from '../../sdk/index.ts';
import { applyAutomaticHttps } from './server/auto-https.ts';
import { Listener } from './server/listener.ts';
import { loadServer, planServer, type Binding } from './server/load.ts';
import { metricsSchema, serverSchema } from './server/schema.ts';
import type { AppState } from './server/server.ts';

const port = (description: string) => ({
  ...field.integer(description),
  minimum: 0,
  maximum: 65_535,
});

function checkDistinct(ctx: Context, bindings: readonly Binding[]): void {
  const owners = new Map<string, string>();
  for (const { address, server, index } of bindings) {
    const key = formatAddress(address);
    const other = owners.get(key);
    if (other !== undefined) {
      const message = `the servers "${other}" and "${server.name}" both listen on ${key}`;
      throw ctx.error(message, 'servers', server.name, 'listen', index);
    }
    owners.set(key, server.name);
  }
}

/** A binding that listens, with the address that it got. */
interface Running {
  readonly binding: Binding;
  readonly listener: Listener;
  readonly bound: NetworkAddress;
}

/** Undefined if its engine cannot run here. UDP takes the free port that `earlier` got for TCP. */
async function listen(ctx: Context, binding: Binding, listener: Listener, earlier: Running[]) {
  const { address, server, index, datagramEngine } = binding;
  try {
    if (!datagramEngine) return await ctx.listen(address, (socket) => listener.accept(socket));
    const beside = earlier.find(
      (each) => each.binding.server === server && each.binding.index === index,
    );
    const wanted = { ...address, port: address.port || (beside?.bound.port ?? 0) };
    const bound = await datagramEngine.listen(wanted, listener.greet);
    return bound === undefined ? undefined : { ...address, port: bound };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    if (index >= 0) error.path = [...ctx.path, 'servers', server.name, 'listen', index];
    else error.hint += '; it is for the HTTPS redirects, so http_port or auto_https changes it';
    throw error;
  }
}

/** Has the responses over TLS name the UDP port of their own address, or else one of their server's. */
function advertise(running: readonly Running[]): void {
  const overUdp = running.filter(({ binding }) => binding.datagramEngine);
  for (const { binding, bound } of running) {
    if (!binding.acceptor || binding.datagramEngine) continue;
    const ofServer = overUdp.filter((each) => each.binding.server === binding.server);
    const other = ofServer.find((each) => each.bound.port === bound.port) ?? ofServer[0];
    const alpn = other?.binding.datagramEngine?.alpn;
    if (other) binding.alternatives = `${alpn}=":${other.bound.port}"; ma=2592000`;
  }
}

export default defineModule({
  id: 'http',
  description: 'Serves HTTP, with HTTPS for every site that has a name.',
  schema: field.object({
    http_port: port('The port for redirects and ACME HTTP challenges. 80 by default.'),
    https_port: port('The port on which TLS is implied. 443 by default.'),
    grace_period: field.duration('How long requests get to finish on stop. No limit by default.'),
    shutdown_delay: field.duration('How long to go on serving before a listener is closed.'),
    servers: field.map(serverSchema, 'The servers, by any name.'),
    metrics: metricsSchema,
  }),

  async provision(config, ctx) {
    const ports = { http: config.http_port || 80, https: config.https_port || 443 };
    const plans = [];
    for (const [name, server] of Object.entries(config.servers ?? {})) {
      plans.push(await planServer(ctx, name, server));
    }
    const needsTls = plans.some(({ addresses, policies }) => addresses.length > 0 || policies);
    const tls = needsTls && ctx.host.modules.has('tls') ? await ctx.app('tls') : undefined;
    const names = applyAutomaticHttps(plans, ports, (name) => !!tls?.hasLoadedCertificate(name));
    await tls?.manage(names, ports);

    const { metrics } = config;
    if (metrics?.otlp || plans.some((plan) => plan.config.metrics?.otlp)) {
      await ctx.app('otlp_metrics');
    }
    const app: AppState = { tls, metrics, inFlight: { count: 0 } };
    const bindings: Binding[] = [];
    const servers = new Map<string, HttpServer>();
    for (const plan of plans) {
      const loaded = await loadServer(ctx, app, plan, ports);
      servers.set(plan.name, loaded.server);
      bindings.push(...loaded.bindings);
    }
    checkDistinct(ctx, bindings);

    const running: Running[] = [];
    const { log } = ctx;
    let activated = false;
    const threads = ctx.everyThread('listeners', {
      retire() {
        for (const { listener } of running) listener.retire();
      },
    });
    ctx.events.on('replaced', async () => void (await threads.retire()));
    return {
      servers,
      async start() {
        for (const binding of bindings) {
          const listener = ctx.pool(
            `http listener ${formatAddress(binding.address)}`,
            () => new Listener(binding, log),
            closeListener,
          );
          const bound = await listen(ctx, binding, listener, running);
          if (bound) running.push({ binding, listener, bound });
        }
        advertise(running);
      },
      activate() {
        activated = true;
        for (const { binding, listener, bound } of running) {
          listener.gracePeriod = parseDuration(config.grace_period, Infinity);
          listener.use(binding);
          const fields = {
            name: binding.server.name,
            address: formatAddress(bound),
            tls: !!binding.acceptor,
          };
          if (ctx.thread.isMain) log.info('server running', fields);
        }
      },
      async stop() {
        const delay = parseDuration(config.shutdown_delay);
        const closesListener = running.some(
          ({ binding, listener }) => listener.binding === binding && !listener.retired,
        );
        if (!activated || !closesListener || delay <= 0) return;
        app.shutdownAt = Date.now() + delay;
        await sleep(delay);
      },
      async drain() {
        const listeners = running.map(({ listener }) => listener);
        if (app.inFlight.count > 0) {
          const idle = new Promise<void>((resolve) => (app.inFlight.onIdle = resolve));
          // A handler that does not notice that its client has gone must not keep the server up.
          const abandoned = Promise.all(listeners.map((listener) => listener.closed)).then(() =>
            sleep(1000),
          );
          await Promise.race([idle, abandoned]);
        }
        await Promise.all(
          listeners.filter((listener) => listener.closing).map((listener) => listener.closed),
        );
      },
    };
  },
});

/** Stands apart from `provision`, so that the pool does not keep the first config alive. */
function closeListener(listener: Listener): void {
  listener.close();
}
