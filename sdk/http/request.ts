import type { Readable } from 'node:stream';
import type { Endpoints } from '../network.ts';
import type { PlaceholderScope } from '../placeholders.ts';
import type { TlsConnectionInfo } from '../tls/index.ts';
import type { HttpError } from './error.ts';
import type { RequestRouting } from './handler.ts';
import type { HeaderMap } from './headers.ts';

/** The method and target of a request. */
export interface RequestTarget {
  readonly method: string;
  /** The path and query as on the wire. */
  readonly uri: string;
  /** The path as on the wire. */
  readonly rawPath: string;
  /** The path, decoded once. It may hold `..` and doubled slashes. */
  readonly path: string;
  /** The query as on the wire, without the `?`. */
  readonly rawQuery: string;
}

/**
 * The connection that a request came on, after listener wrappers such as the PROXY protocol. All its
 * requests have the same object, also across reloads, so it can be the key of a `WeakMap`.
 */
export interface HttpConnection extends Endpoints {
  readonly tls?: TlsConnectionInfo;
  /** Aborts when the connection has closed. Absent where a request came to no HTTP server. */
  readonly signal?: AbortSignal;
}

/** What a copy of a request has in place of the original's. */
export interface RequestChanges {
  readonly method?: string;
  readonly uri?: string;
  readonly headers?: HeaderMap;
  /** A copy has no body unless it is given one. */
  readonly body?: Readable;
}

/** When one direction of an exchange counts as stalled. */
export interface StallLimit {
  /** Milliseconds that it may go without progress. */
  readonly idle: number;
  /** Bytes a second that it must average after a first `idle`, or 0. */
  readonly minimumRate: number;
}

/** The argument of `request.limitStalls`. What is left out stays as it is. */
export interface StallLimits {
  readonly read?: StallLimit;
  readonly write?: StallLimit;
  /** A longer write is split, because only whole writes show progress. */
  readonly bytesPerWrite?: number;
}

/** The whole answer to a subrequest. */
export interface BufferedResponse {
  readonly status: number;
  readonly headers: HeaderMap;
  readonly body: Uint8Array;
}

/**
 * A request, the same on every version of HTTP. Handlers change it in place, and later ones see the
 * change. `uri`, `rawPath`, `path` and `rawQuery` are views of one target: setting one updates all.
 */
export interface HttpRequest extends RequestTarget, PlaceholderScope {
  method: string;
  /** Setting it, or a raw part of it, escapes what cannot stand on the wire. */
  uri: string;
  rawPath: string;
  path: string;
  rawQuery: string;
  /** `path` without dot segments and doubled slashes, keeping a last slash. Decide access by it. */
  readonly cleanPath: string;
  /** The parsed query. To change it, set `rawQuery`. */
  readonly query: Omit<URLSearchParams, 'append' | 'delete' | 'set' | 'sort'>;
  /** The method and target as the client sent them. */
  readonly original: RequestTarget;

  /** The Host header, with its port if it has one. */
  host: string;
  /** `host` in lower case, without port and brackets. */
  readonly hostname: string;
  readonly scheme: 'http' | 'https';
  /** `HTTP/1.0`, `HTTP/1.1` or `HTTP/2.0`; later releases may add others. */
  readonly protocol: string;
  /** Without Host, Transfer-Encoding and pseudo-headers. */
  readonly headers: HeaderMap;
  /** The value of the first cookie of that name. */
  cookie(name: string): string | undefined;
  /** The protocol that the client asks to switch to, such as `websocket`. See `response.upgrade`. */
  readonly upgrade: string | undefined;

  /**
   * The body, if there is one. The first read sends `100 Continue` to a client that waits for it.
   * Destroying it leaves the response usable. Who replaces it also updates Content-Length.
   */
  body: Readable | undefined;
  /** Reads the whole body and leaves it in place for later handlers. Over `limit` bytes gives 413. */
  bytes(limit: number): Promise<Uint8Array>;
  /** Filled when the body has been read. */
  readonly trailers: HeaderMap;

  readonly connection: HttpConnection;
  /** The client's address: what a trusted proxy says it is, or else the peer's. */
  readonly clientIp: string;
  /** Whether the peer is among the server's `trusted_proxies`. */
  readonly fromTrustedProxy: boolean;
  /** When the request arrived, on the clock of `performance.now()`. */
  readonly startedAt: number;
  /** Aborts if the client leaves before the response is complete. */
  readonly signal: AbortSignal;
  /** In error routes, the error that is being handled. Whoever runs such routes sets it. */
  error: HttpError | undefined;
  readonly routing: RequestRouting;
  /** Replaces the server's limits on stalled transfers, for the rest of this exchange. */
  limitStalls(limits: StallLimits): void;

  /** Variables of this request, `{http.vars.*}`. */
  readonly vars: Map<string, unknown>;
  /** Gives a placeholder a value for the rest of this request. */
  setPlaceholder(name: string, value: unknown): void;
  /** Adds placeholders that are worked out when asked for. Later providers are asked first. */
  providePlaceholders(provider: (name: string) => unknown): void;
  /** Adds a field to this request's access log entry. */
  setLogField(name: string, value: unknown): void;

  /** A copy with its own target and headers, which shares variables and placeholder values. */
  fork(changes?: RequestChanges): HttpRequest;
  /**
   * Runs a new request through the same server's routes, from the same client, without a socket.
   * It is a GET with this request's headers unless `changes` say otherwise. Rejects if the answer
   * is over `limit` bytes, or subrequests nest too deeply. It is cut when this exchange is over, or
   * else, if it is given a `signal`, when that aborts.
   */
  subrequest(
    changes: RequestChanges,
    limit: number,
    signal?: AbortSignal,
  ): Promise<BufferedResponse>;
}

/** What stands before the body of a request. The headers are without Host and pseudo-headers. */
export type HttpRequestHead = Pick<HttpRequest, 'method' | 'uri' | 'host' | 'protocol' | 'headers'>;

/** `http.requests.*`: makes requests that came to no HTTP server, to run `http.matchers` on. */
export interface HttpRequestSource {
  /** A request without a body, whose `clientIp` is the peer's address. */
  create(head: HttpRequestHead, connection: HttpConnection): HttpRequest;
}
