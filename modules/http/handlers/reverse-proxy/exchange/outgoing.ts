import { once } from 'node:events';
import type { Readable } from 'node:stream';
import {
  bytesFromText,
  HttpError,
  joinHostPort,
  type HeaderMap,
  type HttpRequest,
  type HttpResponse,
  type IpSource,
  type NetworkAddress,
  type ProxyTransport,
  type UpstreamRequest,
} from '../../../../../sdk/index.ts';
import type { Rewrite } from '../../rewrite/compile.ts';
import { buffered, streamed, type Content } from './content.ts';
import { addForwarded } from './forwarded.ts';
import { dropHopHeaders, wordsOf } from './hop-headers.ts';
import { spelled } from './spelling.ts';

/** A body up to this size is kept when lb_retry_match may want it sent again. */
const MOST_KEPT_FOR_RETRIES = 64 * 1024;

/** How a handler turns a client's request into the one that it sends. */
export interface Shaping {
  readonly transport: ProxyTransport;
  readonly trusted: IpSource | undefined;
  readonly rewrite: Rewrite | undefined;
  /** Whether the rewrite makes it a request that has no body. */
  readonly dropsBody: boolean;
  readonly editHeaders: ((headers: HeaderMap, client: HttpRequest) => void) | undefined;
  /** Bytes of a body to read before sending. */
  readonly bufferSize: number;
  readonly mayRepeatBodies: boolean;
}

/** The Host header that names a back end itself. */
export const hostOf = ({ network, host, port }: NetworkAddress): string =>
  network.startsWith('unix')
    ? 'localhost'
    : joinHostPort(host.replace(/%.*/, '') || 'localhost', port);

const isAboutBody = (name: string) =>
  name === 'content-length' || name === 'expect' || name === 'trailer';

/** Headers that `header_up` may have set, but that only the transport can get right. */
const FRAMING = new Set([
  'connection',
  'content-length',
  'host',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
]);

/** The body, unless an earlier proxy has used it up and this request can do without. */
function bodyOf({ body, method }: HttpRequest) {
  if (!body?.destroyed) return body;
  if (method === 'GET' || method === 'HEAD') return undefined;
  throw HttpError.from(
    body.errored ?? 'the request body has been used up; request_buffers keeps it',
    502,
  );
}

/** Many servers refuse these in chunks, and an HTTP/2 client may end one with an empty frame. */
const RARELY_WITH_BODY = new Set(['GET', 'HEAD', 'DELETE', 'OPTIONS', 'PROPFIND', 'SEARCH']);
const FIRST_BYTE_MS = 200;

/** Whether a body turns out to be empty within a moment. It stays unread. */
async function endsAtOnce(body: Readable): Promise<boolean> {
  const signal = AbortSignal.timeout(FIRST_BYTE_MS);
  const hasNews = await once(body, 'readable', { signal }).catch(() => false);
  return hasNews !== false && body.readableLength === 0;
}

/** Through such a tunnel a client would send requests that no route or guard has seen. */
const OFFERS_HTTP2 = /(^|,)\s*(h2c?|http\/2)\b/i;

/** A request that is ready for any back end. The client's own request stays as it was. */
export class Outgoing {
  readonly client: HttpRequest;
  readonly request: HttpRequest;
  readonly #shaping: Shaping;
  #content: Content | undefined;

  constructor(client: HttpRequest, shaping: Shaping) {
    const request = client.fork({
      headers: spelled(client.headers, client.protocol.slice('HTTP/'.length), client.upgrade),
      body: shaping.dropsBody ? undefined : bodyOf(client),
    });
    const { headers, body } = request;
    const takesTrailers = headers.has('te') && wordsOf(headers, 'te').includes('trailers');
    shaping.rewrite?.(request);
    if (request.method === 'CONNECT') throw new HttpError(405, 'CONNECT cannot be proxied');
    dropHopHeaders(headers);
    if (takesTrailers) headers.append('TE', 'trailers');
    if (!body) headers.deleteWhere(isAboutBody);
    addForwarded(headers, client, shaping.trusted);
    this.client = client;
    this.request = request;
    this.#shaping = shaping;
    this.#content = body && streamed(body);
  }

  /** Whether another try would still get the whole body. */
  get intact(): boolean {
    return this.#content?.intact ?? true;
  }

  /** Reads as much of the body ahead as the config and the transport ask for. */
  async buffer(response: HttpResponse): Promise<void> {
    const { bufferSize, mayRepeatBodies, transport } = this.#shaping;
    const { body, headers, method, protocol } = this.request;
    const length = headers.get('content-length');
    const isDoubtful =
      length === undefined && protocol !== 'HTTP/1.1' && RARELY_WITH_BODY.has(method);
    if (body && isDoubtful && !headers.has('expect') && (await endsAtOnce(body))) {
      this.client.body = this.request.body = this.#content = undefined;
      return;
    }
    const whole = transport.needsLength === true && length === undefined;
    const isKept = mayRepeatBodies && Number(length) <= MOST_KEPT_FOR_RETRIES;
    const limit = Math.max(bufferSize, isKept ? MOST_KEPT_FOR_RETRIES : 0);
    if (!body || (limit === 0 && !whole)) return;
    this.#content = await buffered(body, this.request, response, { limit, whole });
    // What has been read is not lost to a later handler, such as a proxy in an error route.
    this.client.body = this.#content.open();
  }

  /** The request for one try. */
  to(address: NetworkAddress): UpstreamRequest {
    const { client, request } = this;
    const { transport, editHeaders } = this.#shaping;
    const headers = request.headers.clone();
    let host = transport.usesUpstreamHost ? hostOf(address) : request.host;
    let upgrade = client.upgrade && OFFERS_HTTP2.test(client.upgrade) ? undefined : client.upgrade;
    if (editHeaders) {
      const length = headers.get('content-length');
      headers.append('Host', host);
      if (upgrade) headers.append('Connection', 'Upgrade');
      if (upgrade) headers.append('Upgrade', upgrade);
      editHeaders(headers, client);
      host = bytesFromText(headers.getAll('host').at(-1) ?? '');
      const connection = wordsOf(headers, 'connection');
      upgrade &&= connection.includes('upgrade') ? headers.get('upgrade') || undefined : undefined;
      headers.deleteWhere((name) => FRAMING.has(name));
      if (length !== undefined) headers.append('Content-Length', length);
      if (connection.includes('close')) headers.append('Connection', 'close');
    }
    const body = this.#content?.open();
    return {
      address,
      target: request,
      host: host || hostOf(address),
      headers,
      body,
      upgrade,
      client,
      scope: client,
    };
  }
}
