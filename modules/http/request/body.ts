import { Readable } from 'node:stream';
import { ByteCollector, HttpError } from '../../../sdk/index.ts';

/** With this much unread, the engine is told to stop reading. */
const READ_AHEAD = 32 * 1024;

/**
 * A request body as handlers read it. It stands between them and the engine, so that destroying it
 * leaves the connection able to carry the response.
 */
export class RequestBody extends Readable {
  bytesRead = 0;
  /** Whether a reader is waiting for the client. */
  waiting = false;
  readonly #onRead: () => void;
  readonly #unread = new ByteCollector();
  #complete = false;
  #isDue = false;

  /** `onRead` is called whenever a reader waits for the client. */
  constructor(onRead: () => void) {
    // What is not yet wanted waits in the collector, where small chunks cost no more than large ones.
    super({ highWaterMark: 0 });
    this.#onRead = onRead;
    // A body may fail while nobody reads it.
    this.on('error', () => undefined);
  }

  /** Takes bytes from the engine. Returns false when that should wait. */
  receive(chunk: Uint8Array): boolean {
    if (this.destroyed) return false;
    this.#unread.add(chunk);
    // HTTP/2 cannot stop what a client has already been allowed to send.
    if (this.#unread.crowded) {
      this.destroy(new HttpError(503, 'no memory is left for the request body'));
    } else this.#deliverSoon();
    return this.#unread.size < READ_AHEAD;
  }

  /** The engine has read the last byte. */
  complete(): void {
    this.#complete = true;
    this.#deliverSoon();
  }

  /** Ends a body that will not be completed, because the exchange is over or has timed out. */
  cut(error: () => Error): void {
    if (!this.#complete || this.#unread.size > 0) this.destroy(error());
  }

  override _read(): void {
    this.waiting = true;
    if (this.#unread.size > 0 || this.#complete) this.#deliver();
    else this.#onRead();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.waiting = false;
    this.#unread.clear();
    done(error);
  }

  /** The other chunks of the same read go along, and no handler runs in the midst of an engine. */
  #deliverSoon(): void {
    if (!this.waiting || this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(() => this.#deliver());
  }

  #deliver(): void {
    this.#isDue = false;
    if (!this.waiting || (this.#unread.size === 0 && !this.#complete)) return;
    this.waiting = false;
    this.bytesRead += this.#unread.size;
    for (const part of this.#unread.take()) this.push(part);
    if (this.#complete) this.push(null);
  }
}
