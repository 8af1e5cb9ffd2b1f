import {
  formatAddress,
  messageOf,
  parseAddresses,
  type Context,
  type HttpDatagramEngine,
  type HttpEngine,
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
import { checkProtocols, datagramAddress, loadEngines, protocolsOf } from './protocols.ts';
import type { ServerConfig } from './schema.ts';
import { Server, type AppState } from './server.ts';

/** How one address of a server takes its connections. */
export interface Binding {
  readonly address: NetworkAddress;
  /** The index of the address in the server's `listen`; -1 if automatic HTTPS added it. */
  readonly index: number;
  /** Tells it from those of other configs, to connections that must not keep it alive. */
  readonly serial: number;
  readonly server: Server;
  readonly engines: readonly HttpEngine[];
  /** The listener wrappers, with TLS in its place among them. */
  readonly stages: readonly ListenerWrapper[];
  readonly acceptor: TlsAcceptor | undefined;
  /** Of an address that takes datagrams, which has no other engine and no stages. */
  readonly datagramEngine?: HttpDatagramEngine;
  /** The `Alt-Svc` header of its responses, from `start` on. */
  alternatives?: string;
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

let lastSerial = 0;

/** For each address: its engines, and what comes before them. */
async function loadListeners(ctx: Context, app: AppState, plan: ServerPlan, ports: Ports) {
  const { name, config, policies = [] } = plan;
  const acceptors = new Map<string, TlsAcceptor>();
  const acceptorFor = async (engines: readonly HttpEngine[]) => {
    if (!app.tls) throw ctx.error('this build has no tls app', 'servers', name);
    const alpn = engines.map((engine) => engine.alpn);
    const options = {
      alpn,
      handshakeTimeout: limitsOf(config).header,
      path: ['servers', name, 'tls_connection_policies'],
    };
    const acceptor = acceptors.get(alpn.join()) ?? (await app.tls.acceptor(policies, options, ctx));
    return acceptors.getOrInsert(alpn.join(), acceptor);
  };
  const wrappers = await ctx.loadAll('listeners', config.listener_wrappers);
  const tlsAt = Math.max(
    config.listener_wrappers?.findIndex(({ wrapper }) => wrapper === 'tls') ?? 0,
    0,
  );
  // The policies are checked even if no address has a use for them.
  const general =
    policies.length > 0
      ? await acceptorFor((await loadEngines(ctx, protocolsOf(ctx, plan, -1), true)).streams)
      : undefined;
  const listeners: Omit<Binding, 'server'>[] = [];
  for (const { address, index } of plan.addresses) {
    const protocols = protocolsOf(ctx, plan, index);
    const secure = general !== undefined && address.port !== ports.http;
    const { streams: engines, datagrams } = await loadEngines(ctx, protocols, secure);
    const acceptor = secure ? await acceptorFor(engines) : undefined;
    const stages = acceptor ? wrappers.toSpliced(tlsAt, 0, acceptor) : wrappers;
    if (protocols.some((each) => each !== 'h3')) {
      listeners.push({ address, index, serial: ++lastSerial, engines, stages, acceptor });
    } else if (!secure) {
      ctx.warn('HTTP/3 needs TLS, so nothing is served here', 'servers', name, 'listen', index);
    }
    const udp = datagramAddress(address);
    const isRepeat =
      udp?.port && listeners.some((each) => formatAddress(each.address) === formatAddress(udp));
    for (const datagramEngine of acceptor && !isRepeat ? datagrams : []) {
      const common = { index, serial: ++lastSerial, engines: [], stages: [], acceptor };
      if (udp) listeners.push({ ...common, address: udp, datagramEngine });
      else
        ctx.warn(
          `${datagramEngine.alpn} needs a UDP socket, which this address has not`,
          'servers',
          name,
          'listen',
          index,
        );
    }
  }
  return { listeners, asksForClientCertificates: general?.asksForClientCertificates ?? false };
}

/** Loads the rest of a server, once automatic HTTPS has had its say. */
export async function loadServer(
  ctx: Context,
  app: AppState,
  plan: ServerPlan,
  ports: Ports,
): Promise<{ server: Server; bindings: Binding[] }> {
  const { name, config } = plan;
  checkProtocols(ctx, plan);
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
  const { listeners, asksForClientCertificates } = await loadListeners(ctx, app, plan, ports);
  const server = new Server(ctx, app, name, config, {
    routes: new Router(plan.routes),
    errorRoutes: errorRoutes.length > 0 ? new Router(errorRoutes) : undefined,
    namedRoutes,
    listeners: listeners
      .filter(({ datagramEngine }) => !datagramEngine)
      .map(({ address, acceptor }) => ({ address, secure: acceptor !== undefined })),
    asksForClientCertificates,
    findClientIp: await loadClientIp(ctx, config),
    observe: observerOf(ctx, plan, app.metrics),
  });
  return { server, bindings: listeners.map((listener) => ({ ...listener, server })) };
}
