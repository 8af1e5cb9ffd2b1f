import { Duplex } from 'node:stream';

const MOST_QUEUED = 128;
const MOST_QUEUED_BYTES = 256 * 1024;

type Send = (datagram: Buffer, done: (error: Error | null) => void) => void;

/** The datagrams to and from one peer. Its two directions end together. */
export class DatagramStream extends Duplex {
  readonly #send: Send;
  /** What has been queued since the queue was last empty. */
  #backlog = 0;

  constructor(send: Send) {
    super({ objectMode: true, highWaterMark: MOST_QUEUED });
    this.#send = send;
    this.on('error', () => undefined);
  }

  /** A sender cannot be slowed down, so what finds no room is dropped, as a network would. */
  deliver(datagram: Buffer): void {
    if (this.readableLength === 0) this.#backlog = 0;
    const isFull = this.readableLength >= MOST_QUEUED || this.#backlog >= MOST_QUEUED_BYTES;
    if (isFull || this.writableEnded) return;
    this.#backlog += datagram.length;
    this.push(datagram);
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
