// From the names in a server's `protocols` to the engines that serve them.
import { didYouMean, type Context, type HttpEngine } from '../../../sdk/index.ts';
import type { ServerPlan } from './auto-https.ts';

const NAMESPACE = 'http.engines.';

/** HTTP/2 has one name with TLS and one without. Every other engine serves both under its own. */
function engineName(protocol: string, isSecure: boolean): string | undefined {
  if (protocol === 'h2' || protocol === 'h2c')
    return isSecure === (protocol === 'h2') ? 'h2' : undefined;
  return protocol === 'h3' ? undefined : protocol;
}

/** The protocols of one address of `listen`, or with -1 those of the server. */
export function protocolsOf(ctx: Context, { config }: ServerPlan, index: number): string[] {
  const general = config.protocols?.length
    ? config.protocols
    : ['h1', 'h2'].filter((name) => ctx.host.modules.has(NAMESPACE + name));
  const own = config.listen_protocols?.[index] ?? [''];
  return [...new Set(own.flatMap((each) => (each === '' ? general : [each])))];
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
    error.hint = didYouMean(unknown, ['h1', 'h2', 'h2c'].filter(isBuilt));
    throw error;
  }
  if (named.includes('h3') || config.allow_0rtt) {
    ctx.warn('HTTP/3 is not built; serving without it', 'servers', name, 'protocols');
  }
  if (config.packet_conn_wrappers?.length) {
    const message = 'packet_conn_wrappers have no effect, because HTTP/3 is not built';
    ctx.warn(message, 'servers', name, 'packet_conn_wrappers');
  }
}

/** The engines of one listener, best first: the one that takes all other clients comes last. */
export async function loadEngines(ctx: Context, protocols: readonly string[], isSecure: boolean) {
  const names = protocols.flatMap((each) => engineName(each, isSecure) ?? []);
  const configs = Object.fromEntries(names.map((name) => [name, {}]));
  const engines = [...(await ctx.loadMap('http.engines', configs)).values()];
  const rank = ({ preface }: HttpEngine) => (preface === undefined ? 1 : 0);
  return engines.sort((a, b) => rank(a) - rank(b));
}
