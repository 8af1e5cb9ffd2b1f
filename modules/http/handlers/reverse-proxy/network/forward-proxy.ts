// Reaching a back end through a forward proxy.
import { once } from 'node:events';
import http from 'node:http';
import { isIP, type Socket } from 'node:net';
import tls from 'node:tls';
import { joinHostPort, type NetworkAddress } from '../../../../../sdk/index.ts';
import { dial, type DialOptions } from './dial.ts';
import { askSocksProxy } from './socks.ts';

const DEFAULT_PORTS: Readonly<Record<string, number>> = {
  'http:': 80,
  'https:': 443,
  'socks5:': 1080,
  'socks5h:': 1080,
};

export function parseProxyUrl(text: string): URL {
  const url = URL.parse(text);
  if (url?.hostname && url.protocol in DEFAULT_PORTS) return url;
  // The text may hold a password, so the error does not repeat it.
  throw new Error('a forward proxy needs a URL that starts with http://, https:// or socks5://');
}

export function endpointOf({ hostname, port, protocol }: URL): NetworkAddress {
  const host = hostname.replace(/^\[|\]$/g, '');
  return { network: 'tcp', host, port: Number(port || DEFAULT_PORTS[protocol]) };
}

export const isSocks = (proxy: URL) => proxy.protocol.startsWith('socks');

const credentialsOf = ({ username, password }: URL) =>
  username ? [username, password].map(decodeURIComponent) : [];

/** The value of Proxy-Authorization, if the URL has a user. */
export function authorizationFor(proxy: URL): string | undefined {
  const credentials = credentialsOf(proxy).join(':');
  return credentials ? `Basic ${Buffer.from(credentials).toString('base64')}` : undefined;
}

async function askHttpProxy(socket: Socket, proxy: URL, { host, port }: NetworkAddress) {
  const path = joinHostPort(host, port);
  const authorization = authorizationFor(proxy);
  const headers = { Host: path, ...(authorization && { 'Proxy-Authorization': authorization }) };
  const request = http.request({
    method: 'CONNECT',
    path,
    headers,
    createConnection: () => socket,
  });
  const [{ statusCode }] = await once(request.end(), 'connect');
  if (statusCode !== 200) throw new Error(`the proxy ${proxy.host} answered ${statusCode}`);
}

/** A connection to a proxy, which leads on to `target` if one is given. */
export async function dialProxy(proxy: URL, options: DialOptions, target?: NetworkAddress) {
  const { host } = endpointOf(proxy);
  let socket = await dial(endpointOf(proxy), options);
  const timeOut = () => socket.destroy(new Error(`the proxy ${proxy.host} did not answer in time`));
  const deadline = setTimeout(timeOut, options.timeout);
  try {
    if (proxy.protocol === 'https:') {
      socket = tls.connect({ socket, host, servername: isIP(host) ? undefined : host });
      await once(
        socket.on('error', () => undefined),
        'secureConnect',
      );
    }
    if (target && isSocks(proxy)) await askSocksProxy(socket, credentialsOf(proxy), target);
    else if (target) await askHttpProxy(socket, proxy, target);
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(deadline);
  }
}
