import type { BodySink, Compressor, HttpResponse } from '../../../../sdk/index.ts';

/** Passes a body through a compressor to a response, with backpressure all the way. */
export class CompressedStream implements BodySink {
  /** Settles when all is written, the client has left, or the compressor has failed. */
  readonly done: Promise<void>;
  readonly #compressor: Compressor;
  readonly #response: HttpResponse;
  #drain: PromiseWithResolvers<void> | undefined;
  #isAbandoned = false;

  constructor(compressor: Compressor, response: HttpResponse) {
    const { stream } = compressor;
    this.#compressor = compressor;
    this.#response = response;
    const release = () => {
      this.#drain?.resolve();
      this.#drain = undefined;
    };
    stream.on('drain', release).on('close', release);
    this.done = this.#pump().catch((error: unknown) => {
      if (this.#isAbandoned) return;
      // The handler that writes may go on for long, and must notice.
      response.abort();
      throw error;
    });
    this.done.catch(() => {});
    response.onClose(() => this.abandon());
  }

  write(chunk: Uint8Array): boolean {
    return !this.#isAbandoned && this.#compressor.stream.write(chunk);
  }

  end(chunk?: Uint8Array): void {
    if (!this.#isAbandoned) this.#compressor.stream.end(chunk);
  }

  flush(): void {
    if (!this.#isAbandoned)
      this.#compressor.flush(() => this.#isAbandoned || this.#response.flush());
  }

  drained(): Promise<void> {
    if (!this.#compressor.stream.writableNeedDrain) return Promise.resolve();
    return (this.#drain ??= Promise.withResolvers()).promise;
  }

  /** Frees the compressor. Nothing more reaches the response. */
  abandon(): void {
    this.#isAbandoned = true;
    this.#compressor.stream.destroy();
  }

  async #pump(): Promise<void> {
    const response = this.#response;
    for await (const chunk of this.#compressor.stream) {
      if (this.#isAbandoned) return;
      if (!response.write(chunk)) await response.drained();
    }
    response.end();
  }
}
