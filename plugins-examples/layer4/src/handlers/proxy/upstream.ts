import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import {
  formatProxyHeader,
  loadTlsClient,
  parseAddress,
  type ConfigPath,
  type Context,
  type NetworkAddress,
} from 'tsddy/sdk';
import { dial, limitReadAhead, type DialOptions } from 'tsddy/sdk/net';
import type { Layer4Connection } from '../../contract.ts';
import { KEEPALIVE_MS } from '../../server/streams.ts';
import { compileAddress, parseDialAddress } from './address.ts';
import { dialDatagrams, isUdp } from './dial-datagrams.ts';
import { Health } from './health.ts';
import type { HealthConfig, UpstreamConfig } from './schema.ts';

/** Where no local address is of an upstream's family, the system chooses one. */
const ANY_SOURCE: NetworkAddress = { network: 'tcp', host: '', port: 0 };

const FAMILIES = {
  ipv4_only: { family: 4 },
  ipv6_only: { family: 6 },
  ipv4_first: { prefer: 4 },
  ipv6_first: { prefer: 6 },
} as const;

/** What the upstreams of one proxy have alike. */
export interface ProxySettings {
  readonly checks: HealthConfig;
  readonly proxyVersion: 1 | 2 | undefined;
}

function parseSource(text: string): NetworkAddress {
  const source = parseAddress(text);
  if (!text.includes('/') && (source.host === '' || isIP(source.host))) return source;
  throw new Error(`the local address "${text}" is not an IP address, with or without a port`);
}

function checkFit(address: NetworkAddress, config: UpstreamConfig, settings: ProxySettings): void {
  if (isUdp(address) && config.tls) throw new Error('TLS over UDP is not built');
  if (isUdp(address) && settings.proxyVersion) {
    throw new Error('PROXY headers over UDP are not built');
  }
  if (address.network === 'unix' && config.local_address?.length) {
    throw new Error('a Unix socket takes no local address');
  }
}

const newTunnels = () => new Set<Duplex>();

export async function loadUpstream(
  ctx: Context,
  config: UpstreamConfig,
  settings: ProxySettings,
  path: ConfigPath,
) {
  const { dial: written = [], local_address = [] } = config;
  const { resolver_preference: preference = 'ipv4_first' } = config;
  const dialing: DialOptions = {
    ...FAMILIES[preference],
    probeInterval: KEEPALIVE_MS,
    allowHalfOpen: true,
  };
  const { checks, proxyVersion } = settings;
  if (written.length === 0) throw new Error('an upstream needs an address to dial');
  const targets = written.map((text) => compileAddress(ctx, text, parseDialAddress));
  const sources = local_address.map((text) => compileAddress(ctx, text, parseSource));
  const addresses = targets.flatMap(({ fixed }) => fixed ?? []);
  for (const address of addresses) checkFit(address, config, settings);
  const only = dialing.family;
  if (
    only &&
    sources.length > 0 &&
    sources.every(({ fixed }) => fixed?.host && isIP(fixed.host) !== only)
  ) {
    throw new Error(`no local address fits ${preference}`);
  }
  const tls = config.tls && (await loadTlsClient(ctx, config.tls, [...path, 'tls']));
  const name = written.join(' ');
  const key = JSON.stringify([written, addresses, checks]);
  const open = await ctx.counters(`connections ${name}`, 1);
  const health = await Health.load(ctx, key, checks);
  const limit = config.max_connections || checks.passive?.unhealthy_connection_count || Infinity;

  async function connectTo(address: NetworkAddress, client: Layer4Connection): Promise<Duplex> {
    checkFit(address, config, settings);
    const from = sources.map((source) => source(client));
    const options = { ...dialing, from: [...from, ANY_SOURCE] };
    if (isUdp(address)) return dialDatagrams(address, options);
    async function connect() {
      const socket = await dial(address, options);
      if (proxyVersion) socket.write(formatProxyHeader(proxyVersion, client));
      return socket;
    }
    const serverName = tls?.serverNameFor({ address, scope: client });
    // The upstream has to speak the protocol that the client has been promised.
    const protocols = client.tls?.alpn ? [client.tls.alpn] : [];
    return limitReadAhead(
      await (tls && serverName ? tls.connect(connect, serverName, protocols) : connect()),
    );
  }

  return {
    name,
    weight: Math.max(config.weight ?? 1, 1),
    /** Undefined if any depends on the connection. */
    addresses: addresses.length === targets.length ? addresses : undefined,
    health,
    /** The clients that it is serving on this thread, under this config or an earlier one. */
    tunnels: ctx.pool(`tunnels ${key}`, newTunnels),
    start: () => tls?.start(),

    get connections(): number {
      return open.get(0);
    },
    isAvailable: () => health.isGood && open.get(0) < limit,
    /** Takes a place for a connection, unless another thread has just taken the last. */
    reserve(): boolean {
      const fits = open.hold(0) <= limit;
      if (!fits) open.release(0);
      return fits;
    },
    release: () => open.release(0),

    /** Connects to all of its addresses, or to none. */
    async connect(client: Layer4Connection): Promise<Duplex[]> {
      const sockets: Duplex[] = [];
      try {
        for (const target of targets) sockets.push(await connectTo(target(client), client));
        return sockets;
      } catch (error) {
        for (const socket of sockets) socket.destroy();
        throw error;
      }
    },

    /** Rejects unless each of its addresses takes a TCP or Unix connection. */
    async probe(port: number | undefined, timeout: number): Promise<void> {
      const options = {
        ...dialing,
        timeout,
        from: [...sources.flatMap(({ fixed }) => fixed ?? []), ANY_SOURCE],
      };
      for (const { network, host, port: own } of addresses) {
        const address = { network: network.replace('udp', 'tcp'), host, port: port || own };
        (await dial(address, options)).destroy();
      }
    },
  };
}

export type Upstream = Awaited<ReturnType<typeof loadUpstream>>;
