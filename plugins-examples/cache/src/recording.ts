import { ByteCollector, type BodySink, type HttpResponse } from 'tsddy/sdk';
import type { Reservation } from './reservation.ts';

/**
 * Passes a body on to its client and keeps a copy. While it does, the body is taken as fast as it
 * comes, so that a slow client holds up none of those who wait for the copy.
 */
export class Recording implements BodySink {
  readonly #response: HttpResponse;
  readonly #limit: number;
  readonly #length: number;
  readonly #reservation: Reservation;
  readonly #onResult: (parts: Buffer[] | undefined) => void;
  readonly #backlog = new ByteCollector();
  #copy: ByteCollector | undefined = new ByteCollector();
  #sending: Promise<void> | undefined;
  #hasEnded = false;

  /** `onResult` gets the whole body, or nothing if it is too long. For a cut one it is not called. */
  constructor(
    response: HttpResponse,
    limit: number,
    reservation: Reservation,
    onResult: (parts: Buffer[] | undefined) => void,
  ) {
    this.#response = response;
    this.#limit = limit;
    this.#reservation = reservation;
    this.#length = Number(response.headers.get('content-length'));
    this.#onResult = onResult;
    response.onClose(() => {
      this.#copy?.clear();
      this.#copy = undefined;
      this.#backlog.clear();
      reservation.release();
    });
  }

  write(chunk: Uint8Array): boolean {
    this.#keep(chunk, false);
    if (this.#sending) this.#backlog.add(chunk);
    else if (!this.#response.write(chunk)) this.#sending = this.#sendBacklog();
    return this.#copy !== undefined || !this.#sending;
  }

  end(chunk: Uint8Array = new Uint8Array()): void {
    this.#keep(chunk, true);
    this.#hasEnded = true;
    if (this.#sending) this.#backlog.add(chunk);
    else this.#response.end(chunk);
  }

  flush(): void {
    this.#response.flush();
  }

  async drained(): Promise<void> {
    if (!this.#copy) await this.#sending;
  }

  #keep(chunk: Uint8Array, isLast: boolean): void {
    const copy = this.#copy;
    if (!copy) return;
    copy.add(chunk);
    const isTooLong =
      copy.size > this.#limit || copy.crowded || !this.#reservation.growTo(copy.size);
    // A client that has all the bytes it was promised may leave before the end is called.
    const isWhole = Number.isNaN(this.#length) ? isLast : copy.size === this.#length;
    if (!isTooLong && !isWhole) return;
    this.#copy = undefined;
    if (!this.#sending && !isWhole) this.#reservation.release();
    const parts = copy.take();
    this.#onResult(isTooLong || this.#response.trailers.size > 0 ? undefined : parts);
  }

  async #sendBacklog(): Promise<void> {
    const response = this.#response;
    // What was taken from the backlog counts against the thread's budget until it has left.
    const underWay = new ByteCollector();
    try {
      for (await response.drained(); this.#backlog.size > 0; await response.drained()) {
        underWay.clear();
        for (const part of this.#backlog.take()) {
          underWay.add(part);
          response.write(part);
        }
      }
      if (this.#hasEnded) response.end();
    } catch {
      response.abort();
    } finally {
      underWay.clear();
      if (!this.#copy) this.#reservation.release();
      this.#sending = undefined;
    }
  }
}
