import {
  messageOf,
  parseAddresses,
  type Context,
  type HttpHandler,
  type ListenerWrapper,
  type NetworkAddress,
  type TlsAcceptor,
} from '../../../sdk/index.ts';
import { loadRoute, loadRoutes } from '../routing/route.ts';
import { Router } from '../routing/router.ts';
import type { Ports, ServerPlan } from './auto-https.ts';
import { loadClientIp } from './client-ip.ts';
import { limitsOf } from './limits.ts';
import { observerOf } from './observer.ts';
import type { ServerConfig } from './schema.ts';
import { HttpServer, type AppState } from './server.ts';

/** How one address of a server takes its connections. */
export interface Binding {
  readonly address: NetworkAddress;
  /** The index of the address in the server's `listen`; -1 if automatic HTTPS added it. */
  readonly index: number;
  readonly server: HttpServer;
  readonly protocols: ReadonlySet<string>;
  /** The listener wrappers, with TLS in its place among them. */
  readonly stages: readonly ListenerWrapper[];
  readonly acceptor: TlsAcceptor | undefined;
}

export async function planServer(
  ctx: Context,
  name: string,
  config: ServerConfig,
): Promise<ServerPlan> {
  const addresses = (config.listen ?? []).flatMap((text, index) => {
    try {
      const expanded = ctx.placeholders(text, { unknown: 'error' })();
      return parseAddresses(expanded).map((address) => ({ address, index }));
    } catch (error) {
      throw ctx.error(messageOf(error), 'servers', name, 'listen', index);
    }
  });
  const routes = await loadRoutes(ctx, config.routes, 'servers', name, 'routes');
  return { name, config, addresses, routes, policies: config.tls_connection_policies };
}

function protocolsOf({ config }: ServerPlan, index: number): Set<string> {
  const general = config.protocols?.length ? config.protocols : ['h1', 'h2'];
  const own = config.listen_protocols?.[index] ?? [''];
  return new Set(own.flatMap((each) => (each === '' ? general : [each])));
}

function checkUnbuilt(ctx: Context, { name, config }: ServerPlan): void {
  const { listen = [], listen_protocols: perAddress, protocols = [] } = config;
  if (perAddress && perAddress.length !== listen.length) {
    const counts = `${perAddress.length} entries for ${listen.length} addresses`;
    throw ctx.error(`listen_protocols has ${counts}`, 'servers', name, 'listen_protocols');
  }
  if ([...protocols, ...(perAddress ?? []).flat()].includes('h3') || config.allow_0rtt) {
    ctx.warn('HTTP/3 is not built; serving without it', 'servers', name, 'protocols');
  }
  if (config.packet_conn_wrappers?.length) {
    const message = 'packet_conn_wrappers have no effect, because HTTP/3 is not built';
    ctx.warn(message, 'servers', name, 'packet_conn_wrappers');
  }
}

/** Loads the rest of a server, once automatic HTTPS has had its say. */
export async function loadServer(
  ctx: Context,
  app: AppState,
  plan: ServerPlan,
  ports: Ports,
): Promise<Binding[]> {
  const { name, config, policies } = plan;
  checkUnbuilt(ctx, plan);
  const acceptors = new Map<string, TlsAcceptor>();
  const acceptorFor = async (protocols: ReadonlySet<string>) => {
    if (!policies?.length) return undefined;
    if (!app.tls) throw ctx.error('this build has no tls app', 'servers', name);
    const alpn = [protocols.has('h2') && 'h2', protocols.has('h1') && 'http/1.1'].filter(
      (each) => each !== false,
    );
    const options = {
      alpn,
      handshakeTimeout: limitsOf(config).header,
      path: ['servers', name, 'tls_connection_policies'],
    };
    const acceptor = acceptors.get(alpn.join()) ?? (await app.tls.acceptor(policies, options, ctx));
    return acceptors.getOrInsert(alpn.join(), acceptor);
  };

  const namedRoutes = new Map<string, HttpHandler>();
  for (const [key, route] of Object.entries(config.named_routes ?? {})) {
    namedRoutes.set(
      key,
      new Router([await loadRoute({ ctx, at: ['servers', name, 'named_routes'] }, key, route)]),
    );
  }
  const errorRoutes = await loadRoutes(
    ctx,
    config.errors?.routes,
    'servers',
    name,
    'errors',
    'routes',
  );
  const server = new HttpServer(ctx, app, name, config, {
    routes: new Router(plan.routes),
    errorRoutes: errorRoutes.length > 0 ? new Router(errorRoutes) : undefined,
    namedRoutes,
    acceptor: await acceptorFor(protocolsOf(plan, -1)),
    findClientIp: await loadClientIp(ctx, config),
    observe: observerOf(ctx, plan, app.metrics),
    buffersBodies: JSON.stringify(config).includes('{http.request.body'),
  });

  const wrappers = await ctx.loadAll('listeners', config.listener_wrappers);
  const tlsAt = Math.max(
    config.listener_wrappers?.findIndex(({ wrapper }) => wrapper === 'tls') ?? 0,
    0,
  );
  const bindings = [];
  for (const { address, index } of plan.addresses) {
    const protocols = protocolsOf(plan, index);
    if (![...protocols].some((protocol) => protocol !== 'h3')) continue;
    const acceptor = address.port === ports.http ? undefined : await acceptorFor(protocols);
    const stages = acceptor ? wrappers.toSpliced(tlsAt, 0, acceptor) : wrappers;
    bindings.push({ address, index, server, protocols, stages, acceptor });
  }
  return bindings;
}
