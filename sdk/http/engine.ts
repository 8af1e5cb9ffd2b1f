// The seam between an engine, which knows a protocol and no route, and the server, which knows
// routes and no protocol. What the server offers has no socket in it, so that an engine may stand
// on a byte stream or on datagrams.
import type { Duplex } from 'node:stream';
import type { IncomingConnection, NetworkAddress } from '../network.ts';
import type { TlsOffer } from '../tls/app.ts';
import type { Handshake } from '../tls/client-hello.ts';
import type { HeaderMap } from './headers.ts';
import type { HttpConnection, HttpRequestHead } from './request.ts';

/**
 * `http.engines.*`: speaks one version of HTTP. A server uses those that its `protocols` name.
 * Called on the threads that serve. Connections outlive reloads, so they must not keep `ctx`.
 */
export interface HttpEngine {
  /** Its name in a TLS handshake, such as `h2`. */
  readonly alpn: string;
  /** What its clients send first without TLS. An engine without one gets all other connections. */
  readonly preface?: string;
  /** Serves a connection until it closes. Its socket is paused. */
  serve(connection: IncomingConnection & HttpConnection, service: HttpService): void;
}

/**
 * `http.engines.*`: speaks a version of HTTP over UDP, with a TLS handshake of its own. A server uses
 * it beside each of its addresses with TLS, and names it in `Alt-Svc` there.
 */
export interface HttpDatagramEngine {
  readonly alpn: string;
  /**
   * Serves an address while this config is active. Called during `start`, on the main thread first and
   * then on each worker. Resolves to the port, or to undefined if it cannot run here and has said so.
   */
  listen(address: NetworkAddress, greeter: Greeter): Promise<number | undefined>;
}

/** Answers a ClientHello by the config of its moment. Rejects if the client is to be turned away. */
export type Greeter = (handshake: Handshake) => Promise<Greeting>;

/** The terms of a handshake, and the server for the connection once the offer has admitted it. */
export interface Greeting {
  readonly offer: TlsOffer;
  readonly service: HttpService;
}

/** The server behind one address. It outlives reloads: each request meets the config of its moment. */
export interface HttpService {
  /** The most bytes in the head of a request. Read it anew each time, like `headerTimeout`. */
  readonly headerBytes: number;
  /** Milliseconds that a client has to finish a head that it has begun. It may be `Infinity`. */
  readonly headerTimeout: number;
  /** Announces a connection. From then on the server enforces all other timeouts. */
  connect(client: HttpConnection, control: ConnectionControl): ConnectionReceiver;
}

/** How the server ends a connection. */
export interface ConnectionControl {
  /** Takes no more requests, and closes after those that are open. It may be called again. */
  close(): void;
  /**
   * Like `close`, but first gives requests that are on their way the time to arrive. It is called for
   * each request after an upgrade, and at a stop for a response that has begun. Without it, responses
   * have the header `Connection: close` where they still can.
   */
  retire?(): void;
  /** How many milliseconds `close` may take once no request is open, before `abort`. 2,000 by default. */
  readonly closingMs?: number;
  /** Cuts the connection now. */
  abort(): void;
}

/** Takes the requests of one connection. */
export interface ConnectionReceiver {
  /** Announces a request, whose response is to go to `wire`. */
  request(head: ReceivedHead, wire: HttpWire): RequestReceiver;
  /** The connection is gone, and with it the requests that were open. */
  closed(): void;
}

/** The head of a request as an engine has read it. The server checks the target and the host. */
export interface ReceivedHead extends HttpRequestHead {
  /** The target in any of HTTP's forms, with one byte in each character. */
  readonly uri: string;
  /** The protocol that the client asks to switch to. */
  readonly upgrade: string | undefined;
  readonly hasBody: boolean;
  /** About how many bytes it took, uncompressed. */
  readonly size: number;
}

/** Takes the rest of one request. Calls after `closed` do nothing. */
export interface RequestReceiver {
  /** Runs the handlers. Call it once, before or after any part of the body. */
  answer(): void;
  /** Part of the body. Returns false when the engine should stop reading until `wire.resume`. */
  data(chunk: Uint8Array): boolean;
  /** The body is whole. */
  end(trailers?: HeaderMap): void;
  /** The body cannot be completed. The response may still be sent. */
  fail(reason: string): void;
  /** The exchange is over: all of the response has left, or else the client has. */
  closed(complete: boolean): void;
}

/**
 * Carries one response to its client: any `inform`, then `head`, any `write`, and `end`; or
 * `upgrade`; or `abort` at any point. The server has checked the status and the body's length.
 */
export interface HttpWire {
  /** The handlers take more of the request's body. */
  resume(): void;
  inform(status: number, headers: HeaderMap): void;
  /** `rest` says what follows: nothing, one last chunk, or any number of chunks and trailers. */
  head(status: number, headers: HeaderMap, rest: 'none' | 'whole' | 'stream'): void;
  /** Sends a head that is held back for the first chunk. */
  flush(): void;
  /** Calls `done`, later, when the chunk has left. Returns false if the writer should wait. */
  write(chunk: Uint8Array, done: () => void): boolean;
  /** A chunk that is text is all ASCII. */
  end(chunk: Uint8Array | string | undefined, trailers: HeaderMap | undefined): void;
  abort(): void;
  /** Agrees to the upgrade or CONNECT that the client asked for; throws if it asked for none. */
  upgrade(headers: HeaderMap): Duplex;
}
