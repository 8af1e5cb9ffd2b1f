import type { Duplex, Readable } from 'node:stream';
import type { MaybePromise } from '../module.ts';
import type { NetworkAddress } from '../network.ts';
import type { PlaceholderScope } from '../placeholders.ts';
import type { HeaderMap } from './headers.ts';
import type { HttpRequest, RequestTarget } from './request.ts';
import type { HttpResponse } from './response.ts';

/** A back end, as a selection policy sees it. */
export interface Upstream {
  /** Its address as the config or the source wrote it. */
  readonly dial: string;
  /** Whether it may take this request: it is healthy, not full, and has not just failed it. */
  readonly available: boolean;
  /** The requests that it is handling, on all threads. */
  readonly requests: number;
}

/** `http.reverse_proxy.selection_policies.*`: picks a back end. Called on the threads that serve. */
export interface SelectionPolicy {
  /** One of `upstreams` that is available, if any is. They keep the order of the config. */
  select<U extends Upstream>(
    upstreams: readonly U[],
    request: HttpRequest,
    response: HttpResponse,
  ): U | undefined;
}

/** A back end as a config lists it. */
export interface UpstreamConfig {
  /** A network address with one port, such as `10.0.0.1:80` or `unix//run/app.sock`. */
  readonly dial: string;
  /** It is unavailable while it handles this many requests. */
  readonly max_requests?: number;
}

/** `http.reverse_proxy.upstreams.*`: finds back ends. Called on the threads that serve. */
export interface UpstreamSource {
  /**
   * Asked before every try, so it should cache: returning the same array again saves work. Keep the
   * order stable. If it throws, the static upstreams are used.
   */
  upstreams(request: HttpRequest): MaybePromise<readonly UpstreamConfig[]>;
  /** A try has failed, so what is cached for this request may be out of date. */
  invalidate?(request: HttpRequest): void;
}

/** How one try at a back end went. */
export interface UpstreamOutcome {
  /** Undefined if it gave no answer. */
  readonly status: number | undefined;
  /** Milliseconds until the head of the response, or the failure. */
  readonly latency: number;
}

/**
 * `http.reverse_proxy.circuit_breakers.*`: keeps requests from a back end that is doing badly.
 * Called on the threads that serve, so its state belongs in `ctx.counters`.
 */
export interface CircuitBreaker {
  /** Whether the upstream may be selected. Asked often, so it must be quick and change nothing. */
  allows(upstream: Upstream): boolean;
  record(upstream: Upstream, outcome: UpstreamOutcome): void;
}

/** A request as it is to reach a back end. */
export interface UpstreamRequest {
  readonly address: NetworkAddress;
  readonly target: RequestTarget;
  /** The Host header. */
  readonly host: string;
  /** Without Host and the headers of the client's connection. The transport may change them. */
  readonly headers: HeaderMap;
  /** Leave it unread until `begin`, so that another back end can have it whole. */
  readonly body: Readable | undefined;
  /** The protocol to ask for, such as `websocket`. */
  readonly upgrade: string | undefined;
  /** The request that it stands for. Undefined for a health check. */
  readonly client: HttpRequest | undefined;
  /** For the placeholders in the transport's config. */
  readonly scope: PlaceholderScope;
  /**
   * For a transport that builds on `http`. Requests to one back end that have the same signal take
   * turns on one HTTP/1.1 connection, which never carries any other, and is closed once it aborts.
   */
  readonly reservation?: AbortSignal;
}

/** The start of a back end's response. */
export interface UpstreamHead {
  readonly status: number;
  /** The words after the status, where the protocol has them. */
  readonly reason?: string;
  /** The version for the Via header, such as `1.1`. */
  readonly version: string;
  readonly headers: HeaderMap;
}

/** A transport's controls for one request. Neither is called after the response is over. */
export interface UpstreamFlow {
  /** The receiver takes data again. */
  resume(): void;
  /** The response is no longer wanted. The receiver ignores whatever follows. */
  cancel(): void;
}

/** Takes a back end's response: `begin`, `head`, any `data`, then `end`; or `fail` at any point. */
export interface UpstreamReceiver {
  /** Whether the response is no longer wanted. Check it just before `begin`. */
  readonly abandoned: boolean;
  /**
   * The request is about to be written, so from now on the back end may have acted on it. A
   * transport that starts over on another connection calls it again.
   */
  begin(flow: UpstreamFlow): void;
  /** An informational response, such as 103. */
  inform(status: number, headers: HeaderMap): void;
  head(head: UpstreamHead): void;
  /** Returns false when the transport should wait for `resume`. */
  data(chunk: Uint8Array): boolean;
  /** The body is known to be whole. */
  end(trailers?: HeaderMap): void;
  /** In place of `head` and all after it: the back end has switched protocols on `stream`. */
  upgrade(head: UpstreamHead, stream: Duplex): void;
  /** Gives 502, or the status of an `HttpError`. One below 500 is not held against the back end. */
  fail(error: unknown): void;
}

/**
 * `http.reverse_proxy.transport.*`: speaks to back ends. Called on the threads that serve, and on
 * the main thread for health checks.
 */
export interface ProxyTransport {
  /** Sends one request. Throwing is the same as `receiver.fail`. */
  send(request: UpstreamRequest, receiver: UpstreamReceiver): void;
  /** Whether Host is by default the back end's address instead of what the client sent. */
  readonly usesUpstreamHost?: boolean;
  /** Whether a body needs a Content-Length. One without is then stored whole before it is sent. */
  readonly needsLength?: boolean;
  /**
   * The back ends that hold state for this request's client, best first, as `formatAddress` writes
   * them. One of them that is available is used without asking the selection policy.
   */
  affinity?(request: HttpRequest): readonly string[] | undefined;
}

/** `network_proxy.*`: a forward proxy for outgoing connections. Called on any thread. */
export interface NetworkProxy {
  /** The proxy that leads to an origin, or undefined to connect directly. */
  proxyFor(target: URL): URL | undefined;
}

/** The namespaces of the reverse proxy; part of `Namespaces`. */
export interface ProxyNamespaces {
  'http.reverse_proxy.circuit_breakers': CircuitBreaker;
  'http.reverse_proxy.selection_policies': SelectionPolicy;
  'http.reverse_proxy.transport': ProxyTransport;
  'http.reverse_proxy.upstreams': UpstreamSource;
  network_proxy: NetworkProxy;
}
