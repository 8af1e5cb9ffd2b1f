import { ByteCollector, type BodySink, type HttpResponse } from '../../../../sdk/index.ts';

/** Keeps the writer of a body waiting until it is known whether the body is wanted. */
export class HeldBody implements BodySink {
  readonly #response: HttpResponse;
  /** A writer is told to wait after its first chunk. */
  readonly #held = new ByteCollector();
  readonly #mayGoOn = Promise.withResolvers<void>();
  #ended = false;
  #released = false;
  #discarded = false;

  constructor(response: HttpResponse) {
    this.#response = response;
    response.onClose(() => {
      this.discard();
      this.#mayGoOn.resolve();
    });
  }

  write(chunk: Uint8Array): boolean {
    if (this.#released) return this.#response.write(chunk);
    if (!this.#discarded) this.#held.add(chunk);
    return false;
  }

  end(chunk?: Uint8Array): void {
    if (chunk) this.write(chunk);
    this.#ended = true;
    if (this.#released) this.#response.end();
  }

  flush(): void {
    if (this.#released) this.#response.flush();
  }

  drained(): Promise<void> {
    return this.#released ? this.#response.drained() : this.#mayGoOn.promise;
  }

  /** The body is not wanted. */
  discard(): void {
    this.#discarded = true;
    this.#held.clear();
  }

  /** Sends the body after all. */
  release(): void {
    this.#released = true;
    for (const chunk of this.#held.take()) this.#response.write(chunk);
    if (this.#ended) this.#response.end();
    else this.#response.flush();
    this.#mayGoOn.resolve();
  }
}
