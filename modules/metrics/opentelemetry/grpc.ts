// Unary gRPC calls to one method, which is all that OTLP needs of gRPC.
import { addAbortListener } from 'node:events';
import { connect, type ClientHttp2Session, type IncomingHttpHeaders } from 'node:http2';
import { unescape } from 'node:querystring';
import type { SecureContext } from 'node:tls';
import { ByteCollector, formatDuration } from '../../../sdk/index.ts';
import {
  clientContext,
  dial,
  ForwardProxy,
  guardHttp2Session,
  guardHttp2Stream,
  NetworkError,
  proxyFromEnvironment,
  RequestError,
  secure,
  type HttpAnswer,
} from '../../../sdk/net/index.ts';
import type { CollectorOptions } from './exporter.ts';

/** A message begins with whether it is compressed, and its length. */
const PREFIX_BYTES = 5;
const MOST_ANSWER_BYTES = 64 * 1024;
/** The codes after which OTLP has a client try again. */
const TEMPORARY = ['1', '4', '10', '11', '14', '15'];

/** The outcome of a call, with the HTTP status that means the same, and a failure's reason as text. */
function answerOf(fields: IncomingHttpHeaders, data: Buffer): HttpAnswer {
  const code = fields['grpc-status']?.toString();
  const answer = { headers: {}, body: data.subarray(PREFIX_BYTES) };
  if (code === '0') return { ...answer, status: 200, text: '' };
  if (code === undefined) {
    const status = Number(fields[':status']);
    return { ...answer, status: status >= 400 ? status : 502, text: `HTTP ${status} and no gRPC` };
  }
  const message = unescape(String(fields['grpc-message'] ?? '')).slice(0, 500);
  const text = `gRPC status ${code}: ${message}`;
  return { ...answer, status: TEMPORARY.includes(code) ? 503 : 400, text };
}

/** Makes one call at a time, over one connection. */
export class GrpcClient {
  readonly #options: CollectorOptions;
  #session: ClientHttp2Session | undefined;
  #context: SecureContext | undefined;

  constructor(options: CollectorOptions) {
    this.#options = options;
  }

  async post(message: Uint8Array, outer: AbortSignal): Promise<HttpAnswer> {
    const { url, timeout } = this.#options;
    const late = new AbortController();
    const giveUp = () => late.abort(new Error(`no answer within ${formatDuration(timeout)}`));
    const timer = setTimeout(giveUp, timeout);
    const signal = AbortSignal.any([outer, late.signal]);
    let sent = false;
    try {
      const open = this.#session?.closed || this.#session?.destroyed ? undefined : this.#session;
      this.#session = open ?? (await this.#connect(signal));
      sent = true;
      return await this.#call(this.#session, message, signal);
    } catch (error) {
      // The connection may have died without a word, and then no later call would get through.
      this.close();
      outer.throwIfAborted();
      const { fault, message: reason } = NetworkError.from(signal.aborted ? signal.reason : error);
      const temporary = ['refused', 'unreachable', 'timeout', 'cut'].includes(fault);
      throw new RequestError(url.origin, reason, { sent, temporary });
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    this.#session?.destroy();
  }

  async #connect(signal: AbortSignal): Promise<ClientHttp2Session> {
    const { url, tls, timeout } = this.#options;
    const isSecure = url.protocol === 'https:';
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const address = { network: 'tcp', host, port: Number(url.port || (isSecure ? 443 : 80)) };
    // gRPC is always tunnelled, so HTTPS_PROXY is the one that applies, as in other clients.
    const proxy = proxyFromEnvironment()?.proxyFor(new URL(`https://${url.host}`));
    const plain = await (proxy
      ? new ForwardProxy(proxy).dial(address, { timeout, signal })
      : dial(address, { timeout, signal }));
    using _ = addAbortListener(signal, () => plain.destroy(signal.reason));
    const { roots, keyPair } = tls;
    if (isSecure) {
      this.#context ??= clientContext({
        ca: roots?.slice(),
        cert: keyPair?.chain,
        key: keyPair?.key,
      });
    }
    const socket = isSecure
      ? await secure(plain, { serverName: host, context: this.#context, alpn: ['h2'], timeout })
      : plain;
    const session = guardHttp2Session(socket, () =>
      connect(url.origin, { createConnection: () => socket }),
    );
    // The call that is under way gets the error too.
    return session.on('error', () => undefined).once('close', () => socket.destroy());
  }

  async #call(session: ClientHttp2Session, message: Uint8Array, signal: AbortSignal) {
    const { url, headers, gzip } = this.#options;
    const stream = session.request({
      'user-agent': 'tsddy',
      ...Object.fromEntries(
        Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]),
      ),
      ':method': 'POST',
      ':path': url.pathname,
      'content-type': 'application/grpc',
      te: 'trailers',
      ...(gzip && { 'grpc-encoding': 'gzip' }),
    });
    guardHttp2Stream(stream);
    const { promise, resolve, reject } = Promise.withResolvers<HttpAnswer>();
    using _ = addAbortListener(signal, () => reject(signal.reason));
    const fields: IncomingHttpHeaders = {};
    const data = new ByteCollector();
    const take = (more: IncomingHttpHeaders) => Object.assign(fields, more);
    stream.on('response', take).on('trailers', take).on('error', reject);
    stream.on('data', (chunk: Buffer) => data.size < MOST_ANSWER_BYTES && data.add(chunk));
    stream.once('close', () => {
      if (fields[':status']) resolve(answerOf(fields, data.bytes()));
      else reject(new Error('the connection ended without an answer'));
      data.clear();
    });
    const prefix = Buffer.from([Number(gzip), 0, 0, 0, 0]);
    prefix.writeUInt32BE(message.length, 1);
    stream.end(Buffer.concat([prefix, message]));
    return await promise;
  }
}
