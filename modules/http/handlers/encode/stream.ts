import {
  ByteCollector,
  type BodySink,
  type Compressor,
  type Encoder,
  type HttpResponse,
} from '../../../../sdk/index.ts';
import { mebibytes, SMALL_BYTES } from '../../files/memory.ts';

/** When so much waits for the compressor, the writer is told to wait. */
const MOST_WAITING_BYTES = 16 * 1024;
/** For the compressors of this thread that are not small. A slow client keeps one for long. */
const MOST_COMPRESSOR_BYTES = mebibytes(16);
let compressorBytes = 0;

const chargeFor = ({ compressorBytes: bytes = 2 ** 20 }: Encoder) =>
  bytes > SMALL_BYTES ? bytes : 0;

/** Whether there is memory for another compressor of this kind. */
export const mayOpen = (encoder: Encoder): boolean =>
  chargeFor(encoder) === 0 || compressorBytes < MOST_COMPRESSOR_BYTES;

/** Passes a body through a compressor to a response, with backpressure all the way. */
export class CompressedStream implements BodySink {
  /** Settles when all is written, the client has left, or the compressor has failed. */
  readonly done: Promise<void>;
  readonly #compressor: Compressor;
  readonly #response: HttpResponse;
  /** What is written while the compressor is busy goes to it in one piece, with one flush. */
  readonly #waiting = new ByteCollector();
  #wanted: 'flush' | 'end' | undefined;
  #isBusy = false;
  #drain: PromiseWithResolvers<void> | undefined;
  #isAbandoned = false;

  constructor(encoder: Encoder, response: HttpResponse) {
    this.#compressor = encoder.open();
    this.#response = response;
    compressorBytes += chargeFor(encoder);
    this.done = this.#pump()
      .catch((error: unknown) => {
        if (this.#isAbandoned) return;
        // The handler that writes may go on for long, and must notice.
        response.abort();
        throw error;
      })
      .finally(() => (compressorBytes -= chargeFor(encoder)));
    this.done.catch(() => {});
    response.onClose(() => this.abandon());
  }

  write(chunk: Uint8Array): boolean {
    if (this.#isAbandoned) return false;
    this.#waiting.add(chunk);
    const mayGoOn = this.#waiting.size < MOST_WAITING_BYTES;
    this.#feed();
    return mayGoOn;
  }

  end(chunk?: Uint8Array): void {
    if (chunk) this.write(chunk);
    this.#wanted = 'end';
    this.#feed();
  }

  flush(): void {
    this.#wanted ??= 'flush';
    this.#feed();
  }

  drained(): Promise<void> {
    if (!this.#isBusy || this.#isAbandoned) return Promise.resolve();
    return (this.#drain ??= Promise.withResolvers()).promise;
  }

  /** Frees the compressor. Nothing more reaches the response. */
  abandon(): void {
    this.#isAbandoned = true;
    this.#waiting.clear();
    this.#compressor.stream.destroy();
    this.#drain?.resolve();
  }

  readonly #goOn = (): void => {
    this.#isBusy = false;
    this.#feed();
    if (this.#isBusy) return;
    this.#drain?.resolve();
    this.#drain = undefined;
  };

  #feed(): void {
    if (this.#isBusy || this.#isAbandoned) return;
    const { stream } = this.#compressor;
    const wanted = this.#wanted;
    const bytes = this.#waiting.bytes();
    this.#waiting.clear();
    this.#wanted = undefined;
    this.#isBusy = bytes.length > 0 || wanted === 'flush';
    if (bytes.length > 0) stream.write(bytes, wanted === 'flush' ? undefined : this.#goOn);
    if (wanted === 'end') stream.end();
    if (wanted !== 'flush') return;
    this.#compressor.flush(() => {
      if (!this.#isAbandoned) this.#response.flush();
      this.#goOn();
    });
  }

  async #pump(): Promise<void> {
    const response = this.#response;
    for await (const chunk of this.#compressor.stream) {
      if (this.#isAbandoned) return;
      response.write(chunk);
      await response.drained();
    }
    response.end();
  }
}
