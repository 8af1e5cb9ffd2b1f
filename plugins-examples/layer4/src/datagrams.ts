import { Duplex } from 'node:stream';

const MOST_QUEUED = 128;

type Send = (datagram: Buffer, done: (error: Error | null) => void) => void;

/** The datagrams to and from one peer. Its two directions end together. */
export class DatagramStream extends Duplex {
  readonly #send: Send;

  constructor(send: Send) {
    super({ objectMode: true, highWaterMark: MOST_QUEUED });
    this.#send = send;
    this.on('error', () => undefined);
  }

  /** A sender cannot be slowed down, so what finds no room is dropped, as a network would. */
  deliver(datagram: Buffer): void {
    if (!this.writableEnded && this.readableLength < MOST_QUEUED) this.push(datagram);
  }

  override _read(): void {}

  override _write(datagram: Buffer, _: string, done: (error: Error | null) => void): void {
    this.#send(datagram, done);
  }

  override _final(done: () => void): void {
    this.push(null);
    done();
  }
}
