import type { BodySink, Encoder, HttpResponse } from '../../../../sdk/index.ts';
import { withSuffix } from './etags.ts';
import { varyByEncoding } from './negotiation.ts';
import { CompressedStream } from './stream.ts';

/** How a body that qualifies is encoded. */
export interface Plan {
  readonly encoder: Encoder;
  /** For a body that comes whole. */
  readonly encode: Encoder['encode'];
  /** A body must be longer than this. */
  readonly minimumLength: number;
  readonly isHead: boolean;
}

/** Takes a body, and decides at its first part whether it is long enough to be encoded. */
export class EncodingSink implements BodySink {
  readonly #response: HttpResponse;
  readonly #plan: Plan;
  /** Events are small and must not wait for each other. */
  readonly #isEventStream: boolean;
  #target: HttpResponse | CompressedStream | undefined;
  #pending: Promise<void> | undefined;
  #isAbandoned = false;

  constructor(response: HttpResponse, plan: Plan) {
    this.#response = response;
    this.#plan = plan;
    this.#isEventStream = /^text\/event-stream *(;|$)/i.test(
      response.headers.get('content-type') ?? '',
    );
  }

  /** What is still to be waited for after `end`. */
  get done(): Promise<void> | undefined {
    return this.#pending;
  }

  write(chunk: Uint8Array): boolean {
    if (chunk.length === 0 && !this.#target) return true;
    this.#target ??=
      this.#isEventStream || this.#isLong(chunk) ? this.#openStream() : this.#response;
    const mayGoOn = this.#target.write(chunk);
    if (this.#isEventStream) this.#target.flush();
    return mayGoOn;
  }

  flush(): void {
    // Other headers wait for the first part of the body, which they depend on.
    if (!this.#isEventStream) return this.#target?.flush();
    this.#target ??= this.#openStream();
    this.#response.flush();
  }

  drained(): Promise<void> {
    return (this.#target ?? this.#response).drained();
  }

  end(chunk?: Uint8Array): void {
    const response = this.#response;
    if (this.#target) return this.#target.end(chunk);
    if (!this.#isLong(chunk) || (!chunk?.length && !this.#plan.isHead)) return response.end(chunk);
    this.#announce();
    const encoded = chunk?.length ? this.#plan.encode(chunk) : undefined;
    if (!(encoded instanceof Promise)) return response.end(encoded);
    this.#pending = encoded.then((body) => (this.#isAbandoned ? undefined : response.end(body)));
    this.#pending.catch(() => {});
  }

  /** The handler has failed, and the response belongs to the error routes. */
  abandon(): void {
    this.#isAbandoned = true;
    if (this.#target instanceof CompressedStream) this.#target.abandon();
  }

  #isLong(first: Uint8Array | undefined): boolean {
    const declared = this.#response.headers.get('content-length');
    return Number(declared ?? first?.length) > this.#plan.minimumLength;
  }

  #openStream(): CompressedStream {
    this.#announce();
    const stream = new CompressedStream(this.#plan.encoder.open(), this.#response);
    this.#pending = stream.done;
    return stream;
  }

  #announce(): void {
    const { headers } = this.#response;
    const { encoding } = this.#plan.encoder;
    headers.delete('content-length');
    headers.delete('accept-ranges');
    headers.set('Content-Encoding', encoding);
    varyByEncoding(headers);
    const etag = headers.get('etag');
    if (etag) headers.set('Etag', withSuffix(etag, encoding));
  }
}
