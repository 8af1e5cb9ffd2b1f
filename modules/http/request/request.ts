import { addAbortListener } from 'node:events';
import { Readable } from 'node:stream';
import {
  ByteCollector,
  HttpError,
  splitHostPort,
  type BufferedResponse,
  type HeaderMap,
  type HttpConnection,
  type HttpRequest,
  type RequestChanges,
  type StallLimits,
} from '../../../sdk/index.ts';
import { inMemoryResponse } from '../response/in-memory.ts';
import type { RootResponse } from '../response/root.ts';
import { Exchange, type Origin, type RequestHead } from './exchange.ts';
import { requestPlaceholder } from './placeholders.ts';
import { settled, Target } from './target.ts';
import { cleanPath, escapePath, mendRawPath } from './url.ts';

const MOST_NESTED_SUBREQUESTS = 10;

export class Request implements HttpRequest {
  /** What this request shares with its forks. */
  readonly exchange: Exchange;
  readonly headers: HeaderMap;
  body: Readable | undefined;
  #target: Target;
  #host: string;
  #hostname: string | undefined = undefined;
  #cleanPath: string | undefined = undefined;
  #query: URLSearchParams | undefined = undefined;

  constructor(exchange: Exchange, target: Target, host: string, headers: HeaderMap) {
    this.exchange = exchange;
    this.headers = headers;
    this.#target = target;
    this.#host = host;
  }

  static create(
    origin: Origin,
    connection: HttpConnection,
    head: RequestHead,
    response: RootResponse,
  ): Request {
    const target = new Target(head.method, head.uri);
    const exchange = new Exchange(origin, connection, head, target, response);
    return new Request(exchange, exchange.initial, head.host, head.headers);
  }

  get method(): string {
    return this.#target.method;
  }

  set method(method: string) {
    this.#retarget(method, this.uri);
  }

  get uri(): string {
    return this.#target.uri;
  }

  set uri(uri: string) {
    this.#retarget(this.method, uri);
  }

  get rawPath(): string {
    return this.#target.rawPath;
  }

  set rawPath(rawPath: string) {
    this.uri = mendRawPath(rawPath) + (this.rawQuery && `?${this.rawQuery}`);
    // Cutting a path can lay dots bare: `/files../key` without `/files` would climb above the root.
    this.#target = settled(this.#target);
  }

  get path(): string {
    return this.#target.path;
  }

  set path(path: string) {
    this.rawPath = escapePath(path);
  }

  get rawQuery(): string {
    return this.#target.rawQuery;
  }

  set rawQuery(rawQuery: string) {
    this.uri = this.rawPath + (rawQuery && `?${rawQuery}`);
  }

  get cleanPath(): string {
    return (this.#cleanPath ??= cleanPath(this.path));
  }

  get query(): URLSearchParams {
    // The constructor drops one leading question mark, which must not be the query's own.
    return (this.#query ??= new URLSearchParams(`?${this.rawQuery}`));
  }

  get host(): string {
    return this.#host;
  }

  set host(host: string) {
    this.#host = host;
    this.#hostname = undefined;
  }

  get hostname(): string {
    return (this.#hostname ??= splitHostPort(this.#host)[0].toLowerCase());
  }

  get scheme(): 'http' | 'https' {
    return this.connection.tls ? 'https' : 'http';
  }

  get original() {
    return this.exchange.original;
  }

  get protocol() {
    return this.exchange.head.protocol;
  }

  get upgrade() {
    return this.exchange.head.upgrade;
  }

  get connection() {
    return this.exchange.connection;
  }

  get trailers() {
    return this.exchange.trailers;
  }

  get clientIp() {
    return this.exchange.clientIp;
  }

  get fromTrustedProxy() {
    return this.exchange.fromTrustedProxy;
  }

  get startedAt() {
    return this.exchange.startedAt;
  }

  get signal() {
    return this.exchange.signal;
  }

  get error() {
    return this.exchange.error;
  }

  set error(error) {
    this.exchange.error = error;
  }

  get routing() {
    return this.exchange;
  }

  get vars() {
    return this.exchange.vars;
  }

  cookie(name: string): string | undefined {
    for (const line of this.headers.getAll('cookie')) {
      for (const pair of line.split(';')) {
        const equals = pair.indexOf('=');
        if (equals < 0 || pair.slice(0, equals).trim() !== name) continue;
        return pair
          .slice(equals + 1)
          .trim()
          .replace(/^"(.*)"$/, '$1');
      }
    }
    return undefined;
  }

  async bytes(limit: number): Promise<Uint8Array> {
    if (!this.body) return new Uint8Array();
    const collector = new ByteCollector({ limit, what: 'the request body' });
    try {
      for await (const chunk of this.body) collector.add(chunk);
    } catch (error) {
      collector.clear();
      throw error;
    }
    const bytes = collector.bytes();
    // They count as held for as long as the exchange lasts.
    this.exchange.response.onClose(() => collector.clear());
    this.body = Readable.from(bytes, { objectMode: false });
    this.exchange.bufferedBody = bytes;
    return bytes;
  }

  placeholder(name: string): unknown {
    const provided = this.exchange.provided(name);
    if (provided !== undefined) return provided;
    return requestPlaceholder(this, name);
  }

  setPlaceholder(name: string, value: unknown): void {
    (this.exchange.placeholders ??= new Map()).set(name, value ?? null);
  }

  providePlaceholders(provider: (name: string) => unknown): void {
    (this.exchange.providers ??= []).unshift(provider);
  }

  setLogField(name: string, value: unknown): void {
    (this.exchange.logFields ??= new Map()).set(name, value);
  }

  fork({ method = this.method, uri = this.uri, headers, body }: RequestChanges = {}): Request {
    const unchanged = method === this.method && uri === this.uri;
    const target = unchanged ? this.#target : new Target(method, uri);
    const copy = new Request(this.exchange, target, this.#host, headers ?? this.headers.clone());
    copy.body = body;
    return copy;
  }

  limitStalls(limits: StallLimits): void {
    const { exchange } = this;
    const { read = exchange.stallLimits?.read, write = exchange.stallLimits?.write } = limits;
    exchange.stallLimits = { read, write };
    const { bytesPerWrite = 0 } = limits;
    if (bytesPerWrite >= 1) exchange.response.mostPerWrite = Math.floor(bytesPerWrite);
  }

  async subrequest(
    changes: RequestChanges,
    limit: number,
    signal?: AbortSignal,
  ): Promise<BufferedResponse> {
    const { origin, connection, depth, head } = this.exchange;
    if (!origin.route) throw new Error('a request that came to no server has no subrequests');
    if (depth >= MOST_NESTED_SUBREQUESTS) {
      throw new Error(`subrequests nest more than ${MOST_NESTED_SUBREQUESTS} deep`);
    }
    const { method = 'GET', uri = this.uri, headers = this.headers.clone(), body } = changes;
    if (!changes.headers) headers.delete('content-length');
    const { response, result } = inMemoryResponse(method === 'HEAD', limit);
    const subHead = { method, uri, headers, host: this.host, protocol: head.protocol };
    const request = Request.create(origin, connection, subHead, response);
    request.body = body;
    request.exchange.depth = depth + 1;
    request.exchange.clientIp = this.clientIp;
    request.exchange.fromTrustedProxy = this.fromTrustedProxy;
    using _ = signal && addAbortListener(signal, () => response.abort());
    if (!signal) this.exchange.response.onClose(() => response.abort());
    origin.route(request);
    const outcome = await result;
    if (outcome.failure || !outcome.response) throw outcome.failure;
    return outcome.response;
  }

  #retarget(method: string, uri: string): void {
    if (method !== this.method && !/^[!#$%&'*+.^_`|~\w-]+$/.test(method)) {
      throw new HttpError(400, `${JSON.stringify(method)} is not a valid method`);
    }
    // An empty path is the root, and a path without its first slash could not be sent on.
    this.#target = new Target(method, uri.startsWith('/') || uri === this.uri ? uri : `/${uri}`);
    this.#cleanPath = undefined;
    this.#query = undefined;
  }
}
