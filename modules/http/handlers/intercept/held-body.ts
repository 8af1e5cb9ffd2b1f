import type { BodySink, HttpResponse } from '../../../../sdk/index.ts';

/** Keeps the writer of a body waiting until it is known whether the body is wanted. */
export class HeldBody implements BodySink {
  readonly #response: HttpResponse;
  readonly #chunks: Uint8Array[] = [];
  readonly #mayGoOn = Promise.withResolvers<void>();
  #ended = false;
  #released = false;

  constructor(response: HttpResponse) {
    this.#response = response;
    response.onClose(() => this.#mayGoOn.resolve());
  }

  write(chunk: Uint8Array): boolean {
    if (this.#released) return this.#response.write(chunk);
    if (!this.#response.closed) this.#chunks.push(chunk);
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

  /** Sends the body after all. */
  release(): void {
    this.#released = true;
    for (const chunk of this.#chunks.splice(0)) this.#response.write(chunk);
    if (this.#ended) this.#response.end();
    else this.#response.flush();
    this.#mayGoOn.resolve();
  }
}
