import { Readable } from 'node:stream';
import {
  HeaderMap,
  HttpError,
  splitHostPort,
  type HttpConnection,
  type HttpRequest,
  type RequestChanges,
} from '../../../sdk/index.ts';
import type { RootResponse } from '../response/root.ts';
import type { HttpServer } from '../server/server.ts';
import { readAll } from './body.ts';
import { Exchange } from './exchange.ts';
import { requestPlaceholder } from './placeholders.ts';
import { Target } from './target.ts';
import { cleanPath, escapePath, mendRawPath } from './url.ts';

/** What an engine has read of a request. */
export interface RequestHead {
  readonly method: string;
  readonly uri: string;
  readonly host: string;
  readonly protocol: string;
  readonly headers: HeaderMap;
  readonly upgrade: string | undefined;
}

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
    server: HttpServer,
    connection: HttpConnection,
    head: RequestHead,
    response: RootResponse,
  ): Request {
    const target = Target.received(head.method, head.uri);
    const exchange = new Exchange(server, connection, head, target, response);
    return new Request(exchange, target, head.host, head.headers);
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
    const bytes = await readAll(this.body, limit);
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

  subrequest(changes: RequestChanges, limit: number) {
    return this.exchange.server.subrequest(this, changes, limit);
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

/** The server's own state behind a request that a handler was given. */
export function exchangeOf(request: HttpRequest): Exchange {
  // Requests are made only here: by an engine, by `fork`, or by `subrequest`.
  return (request as Request).exchange;
}
