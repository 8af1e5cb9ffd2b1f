import type { Duplex } from 'node:stream';
import type {
  BodySink,
  HeaderMap,
  HttpResponse,
  ResponseFilter,
  ServedFile,
} from '../../../sdk/index.ts';

export type Chunk = Uint8Array | string;

export const mayHaveBody = (status: number): boolean =>
  status >= 200 && status !== 204 && status !== 304;

export const toBytes = (chunk: Chunk): Uint8Array =>
  typeof chunk === 'string' ? Buffer.from(chunk) : chunk;

/** What the response on the wire and its wrappers have in common. */
export abstract class BaseResponse implements HttpResponse {
  status = 200;
  file: ServedFile | undefined = undefined;
  started = false;
  ended = false;
  abstract readonly headers: HeaderMap;
  abstract readonly trailers: HeaderMap;
  abstract readonly closed: boolean;
  /** Whether there are trailers, without making a map for them. */
  abstract readonly hasTrailers: boolean;
  /** Whether this answers a HEAD request. */
  abstract readonly headOnly: boolean;

  abstract inform(status: number, headers: HeaderMap): void;
  abstract write(chunk: Chunk): boolean;
  abstract drained(): Promise<void>;
  abstract flush(): void;
  abstract end(chunk?: Chunk): void;
  abstract abort(): void;
  abstract upgrade(): Duplex;
  abstract onClose(listener: (complete: boolean) => void): void;

  async send(body: AsyncIterable<Chunk>): Promise<void> {
    // A stream that has nothing to give would otherwise outlive its client.
    if ('destroy' in body && typeof body.destroy === 'function') {
      this.onClose(body.destroy.bind(body, undefined));
    }
    try {
      for await (const chunk of body) {
        if (!this.write(chunk)) await this.drained();
        if (this.closed) return;
      }
    } catch (error) {
      if (this.closed) return;
      throw error;
    }
    this.end();
  }

  wrap(filter: ResponseFilter): HttpResponse {
    return new WrappedResponse(this, filter);
  }

  /** Sets Content-Length for a body that is given whole, unless it has to be sent in chunks. */
  protected declareLength(body: Chunk | undefined): void {
    if (!mayHaveBody(this.status) || this.hasTrailers || (this.headOnly && !body)) return;
    if (this.headers.has('content-length')) return;
    const length = typeof body === 'string' ? Buffer.byteLength(body) : (body?.length ?? 0);
    this.headers.append('Content-Length', String(length));
  }
}

/** Lets a filter see a response as it starts, and take its body. */
class WrappedResponse extends BaseResponse {
  readonly headers: HeaderMap;
  readonly #outer: BaseResponse;
  readonly #filter: ResponseFilter;
  #sink: BodySink | undefined = undefined;

  constructor(outer: BaseResponse, filter: ResponseFilter) {
    super();
    this.headers = outer.headers;
    this.status = outer.status;
    this.#outer = outer;
    this.#filter = filter;
  }

  get trailers(): HeaderMap {
    return this.#outer.trailers;
  }

  get hasTrailers(): boolean {
    return this.#outer.hasTrailers;
  }

  get headOnly(): boolean {
    return this.#outer.headOnly;
  }

  get closed(): boolean {
    return this.#outer.closed;
  }

  inform(status: number, headers: HeaderMap): void {
    this.#outer.inform(status, headers);
  }

  write(chunk: Chunk): boolean {
    if (this.ended) return false;
    this.#start();
    return this.#sink ? this.#sink.write(toBytes(chunk)) : this.#outer.write(chunk);
  }

  drained(): Promise<void> {
    return this.#sink?.drained?.() ?? this.#outer.drained();
  }

  flush(): void {
    if (this.ended) return;
    this.#start();
    if (this.#sink) this.#sink.flush?.();
    else this.#outer.flush();
  }

  end(chunk?: Chunk): void {
    if (this.ended) return;
    if (!this.started) this.declareLength(chunk);
    this.#start();
    this.ended = true;
    if (this.#sink) this.#sink.end(chunk === undefined ? undefined : toBytes(chunk));
    else this.#outer.end(chunk);
  }

  abort(): void {
    this.ended = true;
    this.#outer.abort();
  }

  upgrade(): Duplex {
    this.status = 101;
    this.#start();
    this.ended = true;
    return this.#outer.upgrade();
  }

  onClose(listener: (complete: boolean) => void): void {
    this.#outer.onClose(listener);
  }

  #start(): void {
    if (this.started) return;
    this.started = true;
    this.#sink = this.#filter(this) ?? undefined;
    this.#outer.status = this.status;
    this.#outer.file = this.#sink ? undefined : this.file;
  }
}
