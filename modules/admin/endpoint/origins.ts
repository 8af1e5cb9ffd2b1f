import type { IncomingMessage, ServerResponse } from 'node:http';
import { HttpError, joinHostPort, type NetworkAddress } from '../../../sdk/index.ts';
import type { AdminConfig } from '../schema.ts';

const LOOPBACK = ['localhost', '127.0.0.1', '::1'];

const isTcp = ({ network }: NetworkAddress) => network.startsWith('tcp');

export const isEveryInterface = (address: NetworkAddress): boolean =>
  isTcp(address) && ['', '0.0.0.0', '::'].includes(address.host);

function ownOrigins(address: NetworkAddress): string[] {
  if (!isTcp(address)) return [];
  const { host, port } = address;
  const onLoopback =
    isEveryInterface(address) || LOOPBACK.includes(host) || host.startsWith('127.');
  return [host, ...(onLoopback ? LOOPBACK : [])].map((each) => joinHostPort(each, port));
}

function parseOrigin(text: string) {
  const [, scheme, host = ''] = /^(?:([^:/]+):\/\/)?([^/?#]*)/.exec(text.toLowerCase()) ?? [];
  return { scheme, host };
}

/** Refuses what a page can send without the same-origin policy having a say. */
export function refuseUncheckedBrowserRequests({ headers }: IncomingMessage): void {
  if (headers.upgrade?.toLowerCase().includes('websocket')) {
    throw new HttpError(400, 'the admin API takes no WebSocket connections');
  }
  if (headers['sec-fetch-mode']?.includes('no-cors')) {
    throw new HttpError(400, 'the admin API takes no requests in no-cors mode');
  }
  if (headers.origin === 'null') throw new HttpError(400, 'the origin "null" is not allowed');
}

/** Keeps web pages, and names that were pointed at this machine, away from the local endpoint. */
export function originCheck(config: AdminConfig, address: NetworkAddress) {
  const allowed = (config.origins ?? ownOrigins(address)).map(parseOrigin);
  const checksHost = isTcp(address) && !isEveryInterface(address);
  const advice = 'see the admin option "origins"';

  return ({ headers, method }: IncomingMessage, response: ServerResponse): void => {
    const { host = '', origin = headers.referer, 'sec-fetch-mode': mode = 'cors' } = headers;
    if (checksHost && !allowed.some((each) => each.host === host.toLowerCase())) {
      throw new HttpError(403, `host not allowed: ${host}; ${advice}`);
    }
    // Node's `fetch` sends the mode `cors` and nothing else of what a browser does.
    const isBrowser = 'origin' in headers || 'sec-fetch-site' in headers || mode !== 'cors';
    if (!isBrowser && !config.enforce_origin) return;
    if (!origin) throw new HttpError(403, 'the Origin header is required and missing');
    const from = parseOrigin(origin);
    const fits = ({ host: name, scheme = from.scheme }: typeof from) =>
      name === from.host && scheme === from.scheme;
    if (!allowed.some(fits)) throw new HttpError(403, `origin not allowed: ${origin}; ${advice}`);
    response.setHeader('Access-Control-Allow-Origin', origin);
    response.setHeader('Access-Control-Expose-Headers', 'Etag');
    if (method !== 'OPTIONS') return;
    response.setHeader('Access-Control-Allow-Methods', 'OPTIONS, GET, POST, PUT, PATCH, DELETE');
    response.setHeader('Access-Control-Allow-Headers', 'Content-Type, Cache-Control, If-Match');
    response.setHeader('Access-Control-Allow-Credentials', 'true');
  };
}
