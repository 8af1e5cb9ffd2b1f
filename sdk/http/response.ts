import type { Duplex } from 'node:stream';
import type { FileSystem } from '../filesystem.ts';
import type { HeaderMap } from './headers.ts';

/** Takes the body of a response. A chunk must not be changed once it is written. */
export interface BodySink {
  /** Returns false when the writer should wait for `drained`. */
  write(chunk: Uint8Array): boolean;
  /** The body is complete, with `chunk` as its last part. */
  end(chunk?: Uint8Array): void;
  /** Passes on what is held back. Without it, flushing does nothing. */
  flush?(): void;
  /** Resolves when writing may go on. Without it, the wrapped response's `drained` is used. */
  drained?(): Promise<void>;
}

/**
 * Called once, when a wrapped response starts, with its final status. It may change `status` and
 * `headers`. It returns a sink to take the body, or nothing to let the body through untouched.
 */
export type ResponseFilter = (response: HttpResponse) => BodySink | undefined | void;

/** The file that a response's body is. */
export interface ServedFile {
  readonly fileSystem: FileSystem;
  /** The site root that it was found under. */
  readonly root: string;
  /** Its path in the file system, the root included. */
  readonly path: string;
}

/**
 * A response, the same on every version of HTTP. Status and headers go out with the first `write`,
 * `flush` or `end`. The body of an answer to HEAD, or of a 204 or 304, is dropped.
 */
export interface HttpResponse {
  /** 200 unless set. */
  status: number;
  readonly headers: HeaderMap;
  /** Sent after the body. On HTTP/1.1 that needs a response without Content-Length. */
  readonly trailers: HeaderMap;
  /** Set by the file server; it does not pass a wrapper that takes the body. */
  file: ServedFile | undefined;

  /** Whether status and headers have been handed on, so that changing them has no effect. */
  readonly started: boolean;
  /** Whether `end`, `abort` or `upgrade` has been called. */
  readonly ended: boolean;
  /** Whether the exchange is over, because all is sent or the client has left. */
  readonly closed: boolean;

  /** Sends an informational response, such as 103, at once. */
  inform(status: number, headers: HeaderMap): void;
  /** Sends part of the body. Returns false when the writer should wait for `drained`. */
  write(chunk: Uint8Array | string): boolean;
  /** Resolves when writing may go on, or the response is closed. */
  drained(): Promise<void>;
  /** Sends the headers and whatever wrappers hold back, now. */
  flush(): void;
  /** Completes the response; with the whole body, it sets Content-Length. Repeats do nothing. */
  end(chunk?: Uint8Array | string): void;
  /** Streams a body with backpressure and ends the response. Stops reading if the client leaves. */
  send(body: AsyncIterable<Uint8Array | string>): Promise<void>;
  /** Cuts the response, so that the client sees that it is not complete. */
  abort(): void;
  /** Agrees to `request.upgrade`, or to a CONNECT, and returns the byte stream to the client. */
  upgrade(): Duplex;
  /** Calls `listener` once, when the response is closed; `complete` tells whether all was sent. */
  onClose(listener: (complete: boolean) => void): void;

  /**
   * A response to pass to `next`, so that `filter` sees what later handlers send. It shares the
   * headers and trailers of this one. A handler whose filter returns a sink calls `end` on the
   * wrapper after `next` if it has started, and returns when its sink has done.
   */
  wrap(filter: ResponseFilter): HttpResponse;
}
