import { once } from 'node:events';
import net, { isIP, type Socket } from 'node:net';
import tls from 'node:tls';
import { Agent, type buildConnector, type Dispatcher } from 'undici';
import { ByteCollector } from '../collector.ts';
import type { HttpAnswer, HttpClientOptions, Outgoing } from './http-client.ts';
import { RequestError, requestError } from './request-error.ts';

/** A request has a deadline of its own. This one ends an attempt to connect that it left behind. */
const CONNECT_TIMEOUT = 30_000;

let systemTrust: tls.SecureContext | undefined;

function secureContextOf({ tls: options }: HttpClientOptions): tls.SecureContext {
  const { roots = [], systemRoots = true, keyPair } = options ?? {};
  const create = () => {
    const system = systemRoots
      ? [...tls.getCACertificates('system'), ...tls.getCACertificates()]
      : [];
    const ca = [...new Set([...system, ...roots])];
    return tls.createSecureContext({ ca, cert: keyPair?.chain, key: keyPair?.key });
  };
  // Reading the system's roots takes a while, so clients that add nothing share the result.
  return systemRoots && roots.length === 0 && !keyPair ? (systemTrust ??= create()) : create();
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
  #secureContext?: tls.SecureContext;

  constructor(options: HttpClientOptions) {
    this.#options = options;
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
  exchange(outgoing: Outgoing, maxBytes: number, signal: AbortSignal, sent: boolean) {
    const { url, ...message } = outgoing;
    const origin = this.#options.socketPath ?? url.origin;
    const { promise, resolve, reject } = Promise.withResolvers<HttpAnswer>();
    const body = new ByteCollector();
    let head: { status: number; fields: NodeJS.Dict<string | string[]> };
    let running: Dispatcher.DispatchController | undefined;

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
      onResponseStart: (_, status, fields) => void (head = { status, fields }),
      onResponseData(controller, chunk) {
        if (body.size + chunk.length <= maxBytes) return body.add(chunk);
        const reason = `the answer is larger than ${maxBytes} bytes`;
        controller.abort(new RequestError(origin, reason, { sent, temporary: false }));
      },
      onResponseEnd: () => resolve(answerOf(head.status, head.fields, body.bytes())),
      onResponseError: (_, error) => fail(error),
    };

    signal.addEventListener('abort', abort);
    const path = url.pathname + url.search;
    if (signal.aborted) abort();
    else this.#agent.dispatch({ ...message, origin: url.origin, path }, handler);
    return promise.finally(() => {
      signal.removeEventListener('abort', abort);
      body.clear();
    });
  }

  async #connect({ protocol, hostname, port }: buildConnector.Options): Promise<Socket> {
    const { socketPath, family, tls: options } = this.#options;
    const isSecure = protocol === 'https:';
    const signal = AbortSignal.timeout(CONNECT_TIMEOUT);
    let socket = socketPath
      ? net.connect(socketPath.replace(/^@/, '\0'))
      : net.connect({ host: hostname, port: Number(port) || (isSecure ? 443 : 80), family });
    try {
      await once(socket, 'connect', { signal });
      if (!isSecure) return socket;
      const host = options?.serverName || hostname;
      socket = tls.connect({
        socket,
        host,
        servername: isIP(host) ? undefined : host,
        secureContext: (this.#secureContext ??= secureContextOf(this.#options)),
        rejectUnauthorized: !options?.insecureSkipVerify,
        ALPNProtocols: ['http/1.1'],
      });
      await once(socket, 'secureConnect', { signal });
      return socket;
    } catch (error) {
      socket.on('error', () => undefined).destroy();
      throw error;
    }
  }
}
