import { Readable } from 'node:stream';
import { HttpError } from '../../../sdk/index.ts';

/** What an engine knows about a body besides its bytes. */
export interface BodyHooks {
  /** Before the first read. */
  begin(): void;
  /** At the end of the source: whether the client really sent all of it. */
  finish(): boolean;
}

/**
 * A request body that stands between the engine's stream and the handlers, so that destroying it
 * leaves the connection able to carry the response.
 */
export class RequestBody extends Readable {
  bytesRead = 0;
  /** Whether a reader is waiting for the client. */
  waiting = false;
  readonly #source: Readable;
  readonly #hooks: BodyHooks;
  #attached = false;
  #complete = false;

  constructor(source: Readable, hooks: BodyHooks) {
    super();
    this.#source = source;
    this.#hooks = hooks;
    // A body may fail while nobody reads it.
    this.on('error', () => undefined);
  }

  /** Ends a body that will not be completed, because the exchange is over or has timed out. */
  cut(error: () => Error): void {
    if (!this.#complete) this.destroy(error());
  }

  override _read(): void {
    this.waiting = true;
    if (!this.#attached) {
      this.#attached = true;
      this.#hooks.begin();
      this.#source.on('data', this.#onData).once('end', this.#onEnd);
    }
    this.#source.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.waiting = false;
    // What is left is read and dropped, so that the next request can follow it.
    if (this.#attached) this.#source.off('data', this.#onData).off('end', this.#onEnd).resume();
    done(error);
  }

  readonly #onData = (chunk: Buffer): void => {
    this.bytesRead += chunk.length;
    this.waiting = false;
    if (!this.push(chunk)) this.#source.pause();
  };

  readonly #onEnd = (): void => {
    this.waiting = false;
    this.#complete = this.#hooks.finish();
    if (this.#complete) this.push(null);
    else this.destroy(new HttpError(400, 'the request body was cut short'));
  };
}

/** All of a stream, or a 413 once it has given more than `limit` bytes. */
export async function readAll(body: Readable, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > limit) throw new HttpError(413, `the request body is over ${limit} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
