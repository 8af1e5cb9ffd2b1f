import { Duplex } from 'node:stream';

const MOST_QUEUED = 128;
const MOST_QUEUED_BYTES = 256 * 1024;
/** What may wait in all sessions of the thread together. */
const BUDGET = 16 * 1024 * 1024;
/** What a datagram counts for besides its bytes. */
const OVERHEAD = 512;
/** One datagram of ordinary size always finds room, so that a flood cannot starve other sessions. */
const ALLOWANCE = 2048;

let spent = 0;

type Send = (datagram: Buffer, done: (error: Error | null) => void) => void;

/** The datagrams to and from one peer. Its two directions end together. */
export class DatagramStream extends Duplex {
  readonly #send: Send;
  readonly #queue: Buffer[] = [];
  #queuedBytes = 0;
  #isAsked = false;

  constructor(send: Send) {
    super({ objectMode: true, readableHighWaterMark: 0, writableHighWaterMark: 1 });
    this.#send = send;
    this.on('error', () => undefined);
  }

  /** A sender cannot be slowed down, so what finds no room is dropped, as a network would. */
  deliver(datagram: Buffer): void {
    if (!this.writable) return;
    if (this.#isAsked && this.readableFlowing) return this.#pass(datagram);
    const { length } = this.#queue;
    const isFull = length >= MOST_QUEUED || this.#queuedBytes >= MOST_QUEUED_BYTES;
    if (isFull || (spent >= BUDGET && (length > 0 || datagram.length > ALLOWANCE))) return;
    this.#enqueue(datagram, length);
  }

  /** What a matcher puts back waits within the same bounds. */
  override unshift(datagram: Buffer): void {
    if (this.readableLength > 0 || !this.writable) super.unshift(datagram);
    else this.#enqueue(datagram, 0);
  }

  override _read(): void {
    const datagram = this.#dequeue();
    if (datagram) this.#pass(datagram);
    else this.#isAsked = true;
  }

  override _write(datagram: Buffer, _: string, done: (error: Error | null) => void): void {
    this.#send(datagram, done);
  }

  override _final(done: () => void): void {
    for (let datagram; (datagram = this.#dequeue());) this.push(datagram);
    this.push(null);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    while (this.#dequeue());
    done(error);
  }

  #enqueue(datagram: Buffer, place: number): void {
    this.#queue.splice(place, 0, datagram);
    this.#queuedBytes += datagram.length;
    spent += datagram.length + OVERHEAD;
    if (this.#isAsked) this._read();
  }

  #pass(datagram: Buffer): void {
    this.#isAsked = false;
    this.push(datagram);
  }

  #dequeue(): Buffer | undefined {
    const datagram = this.#queue.shift();
    if (!datagram) return undefined;
    this.#queuedBytes -= datagram.length;
    spent -= datagram.length + OVERHEAD;
    return datagram;
  }
}
