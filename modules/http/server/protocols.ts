// From the names in a server's `protocols` to the engines that serve them.
import {
  didYouMean,
  type Context,
  type HttpEngine,
  type NetworkAddress,
} from '../../../sdk/index.ts';
import type { ServerPlan } from './auto-https.ts';

const NAMESPACE = 'http.engines.';

/** HTTP/2 has one name with TLS and one without. HTTP/3 has TLS always. Other engines serve both. */
function engineName(protocol: string, isSecure: boolean): string | undefined {
  if (protocol === 'h2' || protocol === 'h2c')
    return isSecure === (protocol === 'h2') ? 'h2' : undefined;
  return protocol === 'h3' && !isSecure ? undefined : protocol;
}

/** TCP can serve without HTTP/3, so these are no errors. */
function whyNoHttp3(ctx: Context, config: ServerPlan['config']): string | undefined {
  if (!ctx.host.modules.has(`${NAMESPACE}h3`)) return 'this build has no HTTP/3';
  return config.packet_conn_wrappers?.length ? 'packet_conn_wrappers are not built' : undefined;
}

/** The protocols of one address of `listen`, or with -1 those of the server. */
export function protocolsOf(ctx: Context, { config }: ServerPlan, index: number): string[] {
  const general = config.protocols?.length
    ? config.protocols
    : ['h1', 'h2'].filter((name) => ctx.host.modules.has(NAMESPACE + name));
  const own = config.listen_protocols?.[index] ?? [''];
  const all = new Set(own.flatMap((each) => (each === '' ? general : [each])));
  return [...all].filter((each) => each !== 'h3' || !whyNoHttp3(ctx, config));
}

export function checkProtocols(ctx: Context, { name, config }: ServerPlan): void {
  const { listen = [], listen_protocols: perAddress, protocols = [] } = config;
  if (perAddress && perAddress.length !== listen.length) {
    const counts = `${perAddress.length} entries for ${listen.length} addresses`;
    throw ctx.error(`listen_protocols has ${counts}`, 'servers', name, 'listen_protocols');
  }
  const named = [...protocols, ...(perAddress ?? []).flat().filter(Boolean)].map(String);
  const isBuilt = (each: string) => ctx.host.modules.has(NAMESPACE + each.replace('h2c', 'h2'));
  const unknown = named.find((each) => each !== 'h3' && !isBuilt(each));
  if (unknown !== undefined) {
    const field = protocols.includes(unknown) ? 'protocols' : 'listen_protocols';
    const error = ctx.error(`this build has no protocol "${unknown}"`, 'servers', name, field);
    error.hint = didYouMean(unknown, ['h1', 'h2', 'h2c', 'h3'].filter(isBuilt));
    throw error;
  }
  const obstacle = whyNoHttp3(ctx, config);
  if (obstacle && (named.includes('h3') || config.packet_conn_wrappers?.length)) {
    ctx.warn(`${obstacle}; serving without HTTP/3`, 'servers', name, 'protocols');
  }
  if (config.allow_0rtt) {
    ctx.warn('0-RTT is never accepted, as it can be replayed', 'servers', name, 'allow_0rtt');
  }
}

/** The engines of one address. Of those for streams, the one that takes all other clients comes last. */
export async function loadEngines(ctx: Context, protocols: readonly string[], isSecure: boolean) {
  const names = protocols.flatMap((each) => engineName(each, isSecure) ?? []);
  const configs = Object.fromEntries(names.map((name) => [name, {}]));
  const loaded = await ctx.loadMap('http.engines', configs);
  const [unfit] = [...loaded].find(([, each]) => !('serve' in each || 'listen' in each)) ?? [];
  if (unfit) throw ctx.error(`${NAMESPACE}${unfit} must have a method serve or listen`);
  const engines = [...loaded.values()];
  const rank = ({ preface }: HttpEngine) => (preface === undefined ? 1 : 0);
  return {
    streams: engines.filter((each) => 'serve' in each).sort((a, b) => rank(a) - rank(b)),
    datagrams: engines.filter((each) => 'listen' in each),
  };
}

/** Where an address of `listen` takes datagrams. A Unix or inherited stream socket takes none. */
export function datagramAddress(address: NetworkAddress): NetworkAddress | undefined {
  const network = address.network.replace(/^tcp/, 'udp');
  // All ways to write the wildcard mean one socket.
  const host = ['0.0.0.0', '::'].includes(address.host) ? '' : address.host;
  return /^(udp[46]?|fdgram)$/.test(network) ? { ...address, network, host } : undefined;
}
