import {
  HttpError,
  ownerOf,
  type BodySink,
  type Encoder,
  type HttpRequest,
  type HttpResponse,
} from '../../../../sdk/index.ts';
import { withSuffix } from './etags.ts';
import { varyByEncoding } from './negotiation.ts';
import { CompressedStream, mayOpen } from './stream.ts';

/** A longer body goes through a stream even if it comes whole, so that the work can be dropped. */
const MOST_WHOLE_BYTES = 2 * 1024 * 1024;

/** An encoding that a site has. */
export interface Offer {
  readonly encoding: string;
  readonly encoder: Encoder;
  /** For the body of a file, which is likely to come again. */
  readonly encodeFile: Encoder['encode'];
}

/** How a body that qualifies is encoded. */
export interface Plan {
  readonly request: HttpRequest;
  readonly best: Offer;
  /** All that the client accepts, best first. */
  readonly accepted: readonly Offer[];
  readonly isFile: boolean;
  /** A body must be longer than this. */
  readonly minimumLength: number;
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
    const { request, best, isFile } = this.#plan;
    if (!this.#target && chunk && chunk.length > MOST_WHOLE_BYTES && this.#isLong(chunk)) {
      this.#target = this.#openStream();
    }
    if (this.#target) return this.#target.end(chunk);
    if (!this.#isLong(chunk)) return response.end(chunk);
    if (!chunk?.length)
      return request.original.method === 'HEAD' ? this.#endWith() : response.end();
    const owner = ownerOf(request);
    const encoded = isFile ? best.encodeFile(chunk, owner) : best.encoder.encode(chunk, owner);
    if (!(encoded instanceof Promise)) return this.#endWith(encoded);
    this.#pending = encoded.then(
      (body) => (this.#isAbandoned ? undefined : this.#endWith(body)),
      (error: unknown) => {
        if (this.#isAbandoned || response.closed) return;
        // With too much to compress, a plain body is better than none.
        if (!(error instanceof HttpError) || error.status !== 503) throw error;
        response.end(chunk);
      },
    );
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

  #endWith(encoded?: Uint8Array): void {
    this.#announce(this.#plan.best);
    this.#response.end(encoded);
  }

  /** The response itself, if there is no memory for any encoding that the client accepts. */
  #openStream(): CompressedStream | HttpResponse {
    const offer = this.#plan.accepted.find(({ encoder }) => mayOpen(encoder));
    if (!offer) return this.#response;
    const stream = new CompressedStream(offer.encoder, this.#response);
    this.#announce(offer);
    this.#pending = stream.done;
    return stream;
  }

  #announce({ encoding }: Offer): void {
    const { headers } = this.#response;
    headers.delete('content-length');
    headers.delete('accept-ranges');
    headers.set('Content-Encoding', encoding);
    varyByEncoding(headers);
    const etag = headers.get('etag');
    if (etag) headers.set('Etag', withSuffix(etag, encoding));
  }
}
