import type { Duplex, Readable } from 'node:stream';
import type { NetworkAddress } from '../network.ts';
import type { RouteTracer } from './handler.ts';
import type { BufferedResponse, HttpConnection, HttpRequest, HttpRequestHead } from './request.ts';

/** The app `http`. Its own handlers and matchers cannot ask for it, as it is still being loaded. */
export interface HttpApp {
  /** By name. They include the one that automatic HTTPS adds for its redirects. */
  readonly servers: ReadonlyMap<string, HttpServer>;
}

/** One server of the app `http`. */
export interface HttpServer {
  readonly name: string;
  readonly listeners: readonly { readonly address: NetworkAddress; readonly secure: boolean }[];
  /** Takes a request that came on no socket through the routes. Resolves when they have done. */
  dispatch(head: HttpRequestHead, options: DispatchOptions): Promise<DispatchOutcome>;
}

/** Options of `HttpServer.dispatch`. */
export interface DispatchOptions {
  readonly connection: HttpConnection;
  readonly body?: Readable;
  /** Asks to switch to `protocol`. A handler that agrees gets `stream`, and the dispatch resolves. */
  readonly upgrade?: { readonly protocol: string; readonly stream: Duplex };
  /** The response is cut when its body is over this many bytes. */
  readonly limit: number;
  /** Stands in for every handler. Such a request is neither logged nor counted. */
  readonly tracer?: RouteTracer;
}

/** What has become of a dispatched request. */
export interface DispatchOutcome {
  /** The request as the handlers left it. */
  readonly request: HttpRequest;
  /** What was sent. Undefined if the response was aborted before it started. */
  readonly response: BufferedResponse | undefined;
  /** Why the response is not whole, if it is not. */
  readonly failure: Error | undefined;
  /** False if the routes ended without an answer, which gives an empty 200. */
  readonly answered: boolean;
}
