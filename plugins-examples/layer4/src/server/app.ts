import {
  ConfigError,
  defineModule,
  formatAddress,
  messageOf,
  parseAddresses,
  parseDuration,
  timerDelay,
  type ConfigPath,
  type Context,
  type DatagramListener,
  type NetworkAddress,
} from 'tsddy/sdk';
import { loadRouter } from '../routing/router.ts';
import { readApp, schema, type ServerConfig } from './schema.ts';
import { listenForStreams } from './streams.ts';
import { UdpPort, type UdpService } from './udp-port.ts';
import { Visits } from './visits.ts';

const IDLE_TIMEOUT_MS = 30_000;
const MOST_SESSIONS = 4096;

interface Binding {
  readonly name: string;
  readonly address: NetworkAddress;
  readonly path: ConfigPath;
  readonly service: UdpService;
}

function addressesOf(ctx: Context, text: string, path: ConfigPath): NetworkAddress[] {
  try {
    const addresses = parseAddresses(ctx.placeholders(text, { unknown: 'error' })(), { port: -1 });
    for (const { network, port } of addresses) {
      if (port < 0) throw new Error(`"${text}" has no port`);
      if (/^((tcp|udp)[46]?|unix|fd)$/.test(network)) continue;
      throw new Error(`listening on ${network} is not built; use tcp, udp, unix or fd`);
    }
    return addresses;
  } catch (error) {
    throw ctx.error(messageOf(error), ...path);
  }
}

async function loadServer(ctx: Context, visits: Visits, name: string, config: ServerConfig) {
  const router = await loadRouter(ctx, config);
  const service: UdpService = {
    idleTimeout: timerDelay(parseDuration(config.idle_timeout, IDLE_TIMEOUT_MS)),
    mostSessions: config.max_sessions ?? MOST_SESSIONS,
    serve: (connection) => void visits.serve(router, connection),
  };
  return config.listen.flatMap((text, index) => {
    const path = ['servers', name, 'listen', index];
    return addressesOf(ctx, text, path).map((address) => ({ name, address, path, service }));
  });
}

const leasePort = (ctx: Context, key: string, listener: DatagramListener) =>
  ctx.pool(`udp ${key}`, () => new UdpPort(listener), UdpPort.close);

/** Binds an address, and returns what to do when the config takes over. */
async function listen(ctx: Context, { name, address, service }: Binding): Promise<() => void> {
  const announce = (bound: NetworkAddress) => {
    if (ctx.thread.isMain) ctx.log.info('server running', { name, address: formatAddress(bound) });
  };
  if (!address.network.startsWith('udp')) {
    const bound = await listenForStreams(ctx, address, service.serve);
    return () => announce(bound);
  }
  // A client's datagrams must all reach its session, so one thread has them all.
  if (!ctx.thread.isMain) return () => undefined;
  const listener = await ctx.listenForDatagrams(address);
  const port = leasePort(ctx, formatAddress(address), listener);
  return () => {
    port.use(service);
    announce(listener.address);
  };
}

export default defineModule({
  id: 'layer4',
  description: 'Routes raw TCP and UDP.',
  schema,
  caddyfile: { option: 'layer4', parse: readApp },
  async provision({ servers = {} }, ctx) {
    const visits = new Visits(ctx.log);
    const bindings = new Map<string, Binding>();
    for (const [name, server] of Object.entries(servers)) {
      for (const binding of await loadServer(ctx, visits, name, server)) {
        const key = formatAddress(binding.address);
        if (bindings.has(key)) throw ctx.error(`layer4 listens on ${key} twice`, ...binding.path);
        bindings.set(key, binding);
      }
    }
    const takeOvers: (() => void)[] = [];
    return {
      async start() {
        for (const binding of bindings.values()) {
          try {
            takeOvers.push(await listen(ctx, binding));
          } catch (error) {
            const placed = ctx.error(messageOf(error), ...binding.path);
            if (error instanceof ConfigError) placed.hint = error.hint;
            throw placed;
          }
        }
      },
      activate: () => takeOvers.forEach((takeOver) => takeOver()),
      drain: () => visits.drain(),
    };
  },
});
