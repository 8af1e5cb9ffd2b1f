import tls from 'node:tls';
import type { Dispatcher } from 'undici';
import {
  IssuerError,
  messageOf,
  type NetworkProxy,
  type WebApiAnswer,
} from '../../../../../sdk/index.ts';

/** How a CA is reached. */
export interface TransportOptions {
  /** PEM certificates to trust in place of the system's. */
  readonly roots?: readonly string[];
  /** Without one, the environment's HTTPS_PROXY and NO_PROXY apply. */
  readonly proxy?: NetworkProxy;
  readonly userAgent: string;
}

const TIMEOUT = 30_000;
const LARGEST_ANSWER = 1 << 20;

let systemTrust: tls.SecureContext | undefined;

function trustIn(roots: readonly string[] | undefined): tls.SecureContext {
  if (roots) return tls.createSecureContext({ ca: [...roots] });
  return (systemTrust ??= tls.createSecureContext({
    ca: [...tls.getCACertificates('system'), ...tls.getCACertificates()],
  }));
}

/** The connections of one issuer. None is made before the first request. */
export class Transport {
  readonly #options: TransportOptions;
  #dispatcher?: Promise<Dispatcher>;

  constructor(options: TransportOptions) {
    this.#options = options;
  }

  async request(
    method: 'GET' | 'HEAD' | 'POST',
    url: string,
    signal: AbortSignal,
    jose?: object,
  ): Promise<WebApiAnswer> {
    try {
      const target = new URL(url);
      const dispatcher = await (this.#dispatcher ??= this.#open(target));
      const { statusCode, headers, body } = await dispatcher.request({
        origin: target.origin,
        path: target.pathname + target.search,
        method,
        headers: {
          'user-agent': this.#options.userAgent,
          'content-type': jose && 'application/jose+json',
        },
        body: JSON.stringify(jose),
        signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT)]),
      });
      const joined = Object.entries(headers).map(([name, values]) => [
        name,
        [values].flat().join(', '),
      ]);
      return { status: statusCode, headers: Object.fromEntries(joined), text: await body.text() };
    } catch (cause) {
      signal.throwIfAborted();
      throw new IssuerError(`cannot reach ${url}: ${messageOf(cause)}`, { cause });
    }
  }

  async close(): Promise<void> {
    await (await this.#dispatcher)?.destroy();
  }

  async #open(target: URL): Promise<Dispatcher> {
    const { Agent, EnvHttpProxyAgent, ProxyAgent } = await import('undici');
    const connect = { secureContext: trustIn(this.#options.roots) };
    const options = {
      connect,
      requestTls: connect,
      maxResponseSize: LARGEST_ANSWER,
      allowH2: false,
      connections: 16,
    };
    const isLoopback = /^(localhost|127\.[\d.]+|\[::1\])$/.test(target.hostname);
    if (!this.#options.proxy && !isLoopback) return new EnvHttpProxyAgent(options);
    const proxy = this.#options.proxy?.proxyFor(target);
    return proxy ? new ProxyAgent({ ...options, uri: proxy.href }) : new Agent(options);
  }
}
