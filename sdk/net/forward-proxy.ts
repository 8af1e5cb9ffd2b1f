import { once } from 'node:events';
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { joinHostPort, type NetworkAddress } from '../network.ts';
import { formatDuration, timerDelay } from '../units.ts';
import { dial, DIAL_TIMEOUT, type DialOptions } from './dial.ts';
import { NetworkError } from './network-error.ts';
import { secure } from './secure.ts';
import { askSocksProxy } from './socks.ts';

const DEFAULT_PORTS: Readonly<Record<string, number>> = {
  'http:': 80,
  'https:': 443,
  'socks5:': 1080,
  'socks5h:': 1080,
};

export function endpointOf({ hostname, port, protocol }: URL): NetworkAddress {
  const host = hostname.replace(/^\[|\]$/g, '');
  return { network: 'tcp', host, port: Number(port || DEFAULT_PORTS[protocol]) };
}

/**
 * An HTTP, HTTPS or SOCKS5 proxy that leads to other machines.
 *
 * @example
 * const url = proxyFromEnvironment()?.proxyFor(target);
 * const socket = await (url ? new ForwardProxy(url).dial(address) : dial(address));
 */
export class ForwardProxy {
  readonly url: URL;

  /** Throws for a URL of any other kind. A user and a password in it are the proxy's login. */
  constructor(written: URL | string) {
    const url = typeof written === 'string' ? URL.parse(written) : written;
    if (!url?.hostname || !(url.protocol in DEFAULT_PORTS)) {
      // The text may hold a password, so the error does not repeat it.
      throw new Error(
        'a forward proxy needs a URL that starts with http://, https:// or socks5://',
      );
    }
    this.url = url;
  }

  /**
   * Whether plain HTTP requests should be sent to the proxy itself, with their whole URL. Many HTTP
   * proxies refuse to tunnel to a plain port.
   */
  get takesRequests(): boolean {
    return !this.url.protocol.startsWith('socks');
  }

  /** The value of Proxy-Authorization for such requests, if the URL has a user. */
  get authorization(): string | undefined {
    const login = this.#login.join(':');
    return login ? `Basic ${Buffer.from(login).toString('base64')}` : undefined;
  }

  /** A connection through the proxy to `target`, or without one to the proxy. Rejects as `dial` does. */
  async dial(target: NetworkAddress | undefined, options: DialOptions = {}): Promise<Socket> {
    const { timeout = DIAL_TIMEOUT, signal } = options;
    const { url } = this;
    const endpoint = endpointOf(url);
    let socket: Socket | undefined;
    let deadline: NodeJS.Timeout | undefined;
    const giveUp = () => socket?.destroy(new Error(`no answer within ${formatDuration(timeout)}`));
    try {
      socket = await dial(endpoint, options);
      deadline = setTimeout(giveUp, timerDelay(timeout));
      signal?.addEventListener('abort', giveUp);
      if (url.protocol === 'https:') socket = await secure(socket, { serverName: endpoint.host });
      if (target && this.takesRequests) await this.#tunnel(socket, target);
      else if (target) await askSocksProxy(socket, this.#login, target);
      return socket;
    } catch (error) {
      socket?.destroy();
      signal?.throwIfAborted();
      const { message } = NetworkError.from(error);
      throw new NetworkError('forward-proxy', `the forward proxy ${url.host}: ${message}`, error);
    } finally {
      clearTimeout(deadline);
      signal?.removeEventListener('abort', giveUp);
    }
  }

  get #login(): string[] {
    const { username, password } = this.url;
    return username ? [unescape(username), unescape(password)] : [];
  }

  async #tunnel(socket: Socket, { host, port }: NetworkAddress): Promise<void> {
    const { request } = await import('node:http');
    if (socket.destroyed) throw socket.errored ?? new Error('it hung up');
    const path = joinHostPort(host, port);
    const { authorization } = this;
    const headers = { Host: path, ...(authorization && { 'Proxy-Authorization': authorization }) };
    const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket });
    const [{ statusCode }, , early] = await once(asking.end(), 'connect');
    if (statusCode === 407) throw new Error('it wants another user name and password');
    if (statusCode < 200 || statusCode > 299) throw new Error(`it answered ${statusCode}`);
    // A peer that speaks first may have done so in the same packet.
    if (early.length > 0) socket.unshift(early);
  }
}
