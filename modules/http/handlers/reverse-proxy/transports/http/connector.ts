import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import {
  formatAddress,
  parseAddress,
  loadTlsClient,
  parseDuration,
  type Context,
  type NetworkProxy,
  type UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import { hostOf } from '../../exchange/outgoing.ts';
import {
  dial,
  ForwardProxy,
  proxyFromEnvironment,
  type DialOptions,
} from '../../../../../../sdk/net/index.ts';
import { loadResolver } from '../../network/resolver.ts';
import { DIAL_TIMEOUT } from '../deadlines.ts';
import { clientPreamble } from './client-preamble.ts';
import type { Call, Connection, ConnectionOwner, ConnectionSettings } from './connection.ts';
import { Http1Connection } from './http1/connection.ts';
import type { HttpTransportConfig } from './schema.ts';

/** The way that one request takes to its back end. */
interface Route extends Pick<Call, 'uri' | 'connect'> {
  /** The same for all requests that can share a connection. */
  readonly key: string;
  /** The back end's address. */
  readonly name: string;
  readonly mayMultiplex: boolean;
  /** Where there is a choice: has requests like this one go in HTTP/1.1 for a while. */
  readonly preferHttp1: (() => void) | undefined;
}

const HTTP1_SPELL_MS = 10 * 60_000;

const reservationIds = new WeakMap<AbortSignal, string>();

const idOf = (reservation: AbortSignal | undefined) =>
  reservation && reservationIds.getOrInsertComputed(reservation, () => crypto.randomUUID());

function versionsOf(ctx: Context, { versions = [] }: HttpTransportConfig): Set<string> {
  const wanted = new Set<string>(versions.length > 0 ? versions : ['1.1', '2']);
  if (!wanted.delete('3')) return wanted;
  if (wanted.size === 0)
    throw ctx.error('HTTP/3 to back ends is not built; use 1.1 or 2', 'versions');
  ctx.warn('HTTP/3 to back ends is not built; the other versions are used', 'versions');
  return wanted;
}

function dialOptionsOf(ctx: Context, config: HttpTransportConfig): DialOptions {
  return {
    resolver: loadResolver(ctx, config.resolver?.addresses),
    timeout: parseDuration(config.dial_timeout, DIAL_TIMEOUT),
    fallbackDelay: parseDuration(config.dial_fallback_delay) || undefined,
    probeInterval: parseDuration(config.keep_alive?.probe_interval, 30_000),
    from: config.local_address ? [parseAddress(config.local_address)] : [],
  };
}

let environmentProxy: { value: NetworkProxy | undefined } | undefined;

async function loadNetworkProxy(ctx: Context, config: HttpTransportConfig) {
  const { network_proxy, forward_proxy_url: url } = config;
  if (url) ctx.warn('forward_proxy_url is outdated; use network_proxy', 'forward_proxy_url');
  const written = network_proxy ?? (url && { from: 'url', url });
  if (written) return ctx.load('network_proxy', written);
  return (environmentProxy ??= { value: proxyFromEnvironment() }).value;
}

/** Works out how requests reach their back ends, and opens the connections. */
export async function loadConnector(
  ctx: Context,
  config: HttpTransportConfig,
  settings: ConnectionSettings,
) {
  const versions = versionsOf(ctx, config);
  const dialing = dialOptionsOf(ctx, config);
  const networkProxy = await loadNetworkProxy(ctx, config);
  const tls = config.tls && (await loadTlsClient(ctx, config.tls, ['tls']));
  const speaksHttp2 = versions.has('2') || versions.has('h2c');
  const offered = [...(speaksHttp2 ? ['h2'] : []), ...(versions.has('1.1') ? ['http/1.1'] : [])];

  /** The back ends whose HTTP/2 has lately failed us. Most transports never need it. */
  let http1Only: LRUCache<string, true> | undefined;

  function preferHttp1(name: string): void {
    http1Only ??= new LRUCache({
      ttl: HTTP1_SPELL_MS,
      maxSize: 64 * 1024,
      sizeCalculation: (_, key) => key.length + 100,
    });
    http1Only.set(name, true);
  }

  function route(request: UpstreamRequest): Route {
    const { address, target, upgrade, reservation } = request;
    const name = formatAddress(address);
    const serverName = tls?.serverNameFor(request);
    const isSecure = serverName !== undefined;
    // gRPC, which asks for trailers, has no other way than HTTP/2.
    const hasChoice = isSecure && offered.length > 1 && !request.headers.has('te');
    const needsHttp1 = upgrade || reservation || (hasChoice && http1Only?.has(name));
    const mayMultiplex = !needsHttp1 && (isSecure ? speaksHttp2 : versions.has('h2c'));
    const preamble = config.proxy_protocol && clientPreamble(config.proxy_protocol, request.client);
    const proxyUrl =
      networkProxy && address.network !== 'unix'
        ? networkProxy.proxyFor(new URL(`${isSecure ? 'https' : 'http'}://${hostOf(address)}`))
        : undefined;
    const proxy = proxyUrl && new ForwardProxy(proxyUrl);
    // A forward proxy that is handed requests may send those of many clients on one connection.
    const needsTunnel = isSecure || mayMultiplex || upgrade || preamble || reservation;
    const isHandedOver = proxy?.takesRequests && !needsTunnel;
    const authorization = isHandedOver && proxy.authorization;
    if (authorization) request.headers.set('Proxy-Authorization', authorization);

    async function open(): Promise<Socket> {
      const tunnelTo = isHandedOver ? undefined : address;
      const socket = await (proxy ? proxy.dial(tunnelTo, dialing) : dial(address, dialing));
      if (preamble) socket.write(preamble);
      return socket;
    }

    async function connect(owner: ConnectionOwner): Promise<Connection> {
      // Loaded first, so that a connection is never open with nobody listening to it.
      const multiplexed = mayMultiplex ? await import('./http2.ts') : undefined;
      const protocols = needsHttp1 ? ['http/1.1'] : offered;
      const socket = await (tls && isSecure ? tls.connect(open, serverName, protocols) : open());
      const isHttp2 = !isSecure || (socket instanceof TLSSocket && socket.alpnProtocol === 'h2');
      if (multiplexed && isHttp2) return new multiplexed.Http2Connection(socket, owner, settings);
      return new Http1Connection(socket, owner, settings);
    }

    const isPlain = !(upgrade || isSecure || preamble || proxy || reservation);
    const key = isPlain
      ? name
      : [idOf(reservation), name, mayMultiplex, serverName, preamble?.toHex(), proxyUrl].join(' ');
    const uri = isHandedOver ? `http://${hostOf(address)}${target.uri}` : target.uri;
    const prefer = hasChoice && mayMultiplex ? () => preferHttp1(name) : undefined;
    return { key, name, uri, mayMultiplex, connect, preferHttp1: prefer };
  }

  return { route, start: async () => (await tls?.start()) ?? '' };
}
