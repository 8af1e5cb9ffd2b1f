import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { Agent, type buildConnector, type Dispatcher } from 'undici';
import { ByteCollector } from '../collector.ts';
import { dial } from './dial.ts';
import { endpointOf, ForwardProxy } from './forward-proxy.ts';
import type { HttpAnswer, HttpClientOptions, HttpClientRequest, Outgoing } from './http-client.ts';
import { proxyFromEnvironment } from './proxy-environment.ts';
import { RequestError, requestError } from './request-error.ts';
import { clientContext, secure, systemRoots } from './secure.ts';

type BodyOptions = Pick<HttpClientRequest, 'stream'> & { readonly maxBytes: number };

/** Undefined where the client adds nothing to the system's roots. */
function secureContextOf({ tls = {} }: HttpClientOptions): SecureContext | undefined {
  const { roots = [], systemRoots: trustsSystem = true, keyPair } = tls;
  if (trustsSystem && roots.length === 0 && !keyPair) return undefined;
  const ca = [...(trustsSystem ? systemRoots() : []), ...roots];
  return clientContext({ ca, cert: keyPair?.chain, key: keyPair?.key });
}

function answerOf(status: number, fields: NodeJS.Dict<string | string[]>, body: Buffer) {
  const joined = Object.entries(fields).map(([name, values]) => [name, [values].flat().join(', ')]);
  return {
    status,
    headers: Object.fromEntries(joined),
    body,
    get text() {
      return body.toString();
    },
  };
}

/** The connections of one `HttpClient`. */
export class HttpConnections {
  readonly #options: HttpClientOptions;
  readonly #agent: Dispatcher;
  readonly #proxies: HttpClientOptions['proxy'];
  #secureContext?: SecureContext;

  constructor(options: HttpClientOptions) {
    this.#options = options;
    this.#proxies = options.proxy ?? proxyFromEnvironment();
    this.#agent = new Agent({
      connect: (target, done) =>
        void this.#connect(target).then(
          (socket) => done(null, socket),
          (error) => done(error, null),
        ),
      headersTimeout: 0,
      bodyTimeout: 0,
      maxHeaderSize: 64 * 1024,
    });
  }

  /** One request and its whole answer. `sent` says that an earlier hop has seen the request. */
  exchange(
    outgoing: Outgoing,
    { maxBytes, stream }: BodyOptions,
    signal: AbortSignal,
    sent: boolean,
  ) {
    const { url } = outgoing;
    const message = this.#messageOf(outgoing);
    const origin = this.#options.socketPath ?? url.origin;
    const { promise, resolve, reject } = Promise.withResolvers<HttpAnswer>();
    const body = new ByteCollector();
    let head: { status: number; fields: NodeJS.Dict<string | string[]> };
    let running: Dispatcher.DispatchController | undefined;
    let take: ((chunk: Buffer) => void) | undefined;

    function fail(error: unknown): void {
      reject(error instanceof RequestError ? error : requestError(origin, error, sent));
    }
    function abort(): void {
      fail(signal.reason);
      running?.abort(new Error('aborted'));
    }
    const handler: Dispatcher.DispatchHandler = {
      onRequestStart(controller) {
        running = controller;
        if (signal.aborted) abort();
        else sent = true;
      },
      onResponseStart(_, status, fields) {
        head = { status, fields };
        if (status >= 200) take = stream?.(status);
      },
      onResponseData(controller, chunk) {
        if (take) return take(chunk);
        if (body.size + chunk.length <= maxBytes) return body.add(chunk);
        const reason = `the answer is larger than ${maxBytes} bytes`;
        controller.abort(new RequestError(origin, reason, { sent, temporary: false }));
      },
      onResponseEnd: () => resolve(answerOf(head.status, head.fields, body.bytes())),
      onResponseError: (_, error) => fail(error),
    };

    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    else this.#agent.dispatch(message, handler);
    return promise.finally(() => {
      signal.removeEventListener('abort', abort);
      body.clear();
    });
  }

  #proxyFor(url: URL): ForwardProxy | undefined {
    const { socketPath, direct } = this.#options;
    const proxy = socketPath || direct ? undefined : this.#proxies?.proxyFor(url);
    return proxy && new ForwardProxy(proxy);
  }

  #messageOf({ url, headers, ...rest }: Outgoing): Dispatcher.DispatchOptions {
    const { origin, pathname, search } = url;
    const message = { ...rest, headers, origin, path: pathname + search };
    const proxy = url.protocol === 'http:' ? this.#proxyFor(url) : undefined;
    if (!proxy?.takesRequests) return message;
    const login = { 'proxy-authorization': proxy.authorization };
    return { ...message, path: origin + message.path, headers: { ...login, ...headers } };
  }

  async #connect({ protocol, host }: buildConnector.Options): Promise<Socket> {
    const { socketPath, family, resolver, tls, connectTimeout: timeout = 30_000 } = this.#options;
    const url = new URL(`${protocol}//${host}`);
    const isSecure = protocol === 'https:';
    const target = endpointOf(url);
    const proxy = this.#proxyFor(url);
    const address = socketPath ? { network: 'unix', host: socketPath, port: 0 } : target;
    const socket = await (proxy
      ? proxy.dial(isSecure || !proxy.takesRequests ? target : undefined, { timeout })
      : dial(address, { timeout, family, resolver }));
    if (!isSecure) return socket;
    try {
      this.#secureContext ??= secureContextOf(this.#options);
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return secure(socket, {
      serverName: tls?.serverName || target.host,
      context: this.#secureContext,
      insecure: tls?.insecureSkipVerify,
      alpn: ['http/1.1'],
      timeout,
    });
  }
}
