import { isIP } from 'node:net';
import { splitHostPort, type Context, type HeaderMap } from '../../../sdk/index.ts';
import type { Exchange } from '../request/exchange.ts';
import type { ServerConfig } from './schema.ts';

/** The valid addresses that a header lists, without their ports and zones. */
function addressesIn(headers: HeaderMap, name: string): string[] {
  return headers
    .getAll(name)
    .flatMap((line) => line.split(','))
    .map((part) => splitHostPort(part.trim())[0].split('%')[0] ?? '')
    .filter((address) => isIP(address));
}

/** What sets `clientIp` and `fromTrustedProxy`; undefined if the server trusts no peer. */
export async function loadClientIp(
  ctx: Context,
  config: ServerConfig,
): Promise<((exchange: Exchange) => void) | undefined> {
  const proxies =
    config.trusted_proxies && (await ctx.load('http.ip_sources', config.trusted_proxies));
  const trustsUnix = config.trusted_proxies_unix === true;
  if (!proxies && !trustsUnix) return undefined;
  const names = config.client_ip_headers ?? ['X-Forwarded-For'];
  // A client can write anything on the left. Strict mode takes the last hop that is not our own.
  const pick = config.trusted_proxies_strict
    ? (addresses: string[]) => addresses.findLast((address) => !proxies?.contains(address))
    : (addresses: string[]) => addresses[0];

  return (exchange) => {
    const peer = exchange.connection.remoteAddress;
    if (!(peer === '' ? trustsUnix : proxies?.contains(peer))) return;
    exchange.fromTrustedProxy = true;
    for (const name of names) {
      const address = pick(addressesIn(exchange.head.headers, name));
      if (address === undefined) continue;
      exchange.clientIp = address;
      return;
    }
  };
}
