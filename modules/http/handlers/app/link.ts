// The line between a thread that serves and an app's thread.
import { Duplex } from 'node:stream';
import type { MessagePort } from 'node:worker_threads';
import { HeaderMap } from '../../../../sdk/index.ts';

/** What a message says about its exchange. */
export const Op = {
  /** To the app, with the head as text. */
  request: 0,
  /** From the app, each with a status and headers as text. */
  inform: 1,
  head: 2,
  upgrade: 3,
  /** From the app: all of a response. */
  whole: 4,
  flush: 5,
  /** From the app, with a status and the reason as text. */
  fail: 6,
  /** Both ways. */
  data: 7,
  /** Both ways. A response's end has its trailers as text. */
  end: 8,
  /** Both ways: so many of the bytes that were sent have been taken. */
  credit: 9,
  /** Both ways: the exchange is over, and what has not ended is cut. Its value is the bytes left behind. */
  close: 10,
} as const;

/** Bytes on their way. A few are text, which costs much less to copy than a buffer. */
export type Payload = string | ArrayBuffer;

/** What a link hands each message to. `value` is a status or a credit. */
export type Receiver = (op: number, id: number, value: number, text: string, data: Payload) => void;

/** What a message costs beside its bytes. */
const OVERHEAD = 256;
const MOST_AS_TEXT = 8 * 1024;
/** So that the first of a crowd does not wait for the last. */
const BATCH = { slots: 32 * 5, ms: 2 };
/** What may be on its way in each direction of one exchange. */
const WINDOW = 128 * 1024;

export const costOf = (data: Payload): number =>
  (typeof data === 'string' ? data.length : data.byteLength) + OVERHEAD;

export function payloadOf(chunk: Uint8Array | string = ''): Payload {
  const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
  if (bytes.length > MOST_AS_TEXT) return new Uint8Array(bytes).buffer;
  return Buffer.prototype.toString.call(bytes, 'latin1');
}

export const bytesOf = (data: Payload): Buffer =>
  typeof data === 'string' ? Buffer.from(data, 'latin1') : Buffer.from(data);

/** No name or value of a header holds a line feed. */
export const headerText = (headers: HeaderMap): string => headers.toWire().join('\n');

export const headersIn = (text: string): HeaderMap =>
  HeaderMap.fromWire(text === '' ? [] : text.split('\n'));

/**
 * One end of the line. What is sent in one turn of the event loop leaves as one message, which the
 * owner of the other end gives to its `unpack`.
 */
export class Link {
  readonly #port: MessagePort;
  readonly #receive: Receiver;
  /** The bytes that the other end has yet to pick up, and those that this end has. */
  readonly #queues: Int32Array;
  readonly #side: 0 | 1;
  #batch: (number | Payload)[] = [];
  #buffers: ArrayBuffer[] = [];
  #cost = 0;
  #startedAt = 0;
  #isScheduled = false;

  constructor(port: MessagePort, queues: Int32Array, side: 0 | 1, receive: Receiver) {
    this.#port = port;
    this.#queues = queues;
    this.#side = side;
    this.#receive = receive;
  }

  /** About how many bytes have been sent and not picked up. The bodies of open exchanges have their own limit. */
  get queued(): number {
    return Atomics.load(this.#queues, this.#side) + this.#cost;
  }

  send(op: number, id: number, value = 0, text = '', data: Payload = ''): void {
    const now = performance.now();
    if (this.#batch.length === 0) this.#startedAt = now;
    this.#batch.push(op, id, value, text, data);
    this.#cost += OVERHEAD + text.length + (op === Op.close ? value : 0);
    if (typeof data !== 'string') this.#buffers.push(data);
    if (this.#batch.length >= BATCH.slots || now - this.#startedAt > BATCH.ms) this.flush();
    else if (!this.#isScheduled) {
      this.#isScheduled = true;
      setImmediate(this.#endOfTurn);
    }
  }

  flush(): void {
    if (this.#batch.length === 0) return;
    Atomics.add(this.#queues, this.#side, this.#cost);
    this.#batch.push(this.#cost);
    this.#port.postMessage(this.#batch, this.#buffers);
    this.#batch = [];
    this.#buffers = [];
    this.#cost = 0;
  }

  /** Closes both ends, after what has been sent. */
  close(): void {
    this.flush();
    this.#port.close();
  }

  readonly #endOfTurn = (): void => {
    this.#isScheduled = false;
    this.flush();
  };

  /** The type of each slot is known from its place. */
  unpack(batch: never[]): void {
    Atomics.sub(this.#queues, 1 - this.#side, batch.pop() ?? 0);
    for (let i = 0; i < batch.length; i += 5) {
      this.#receive(
        batch[i] ?? 0,
        batch[i + 1] ?? 0,
        batch[i + 2] ?? 0,
        batch[i + 3] ?? '',
        batch[i + 4] ?? '',
      );
    }
  }
}

/** One end of one exchange: the bytes that it sends, and as a stream those that it gets. */
export class Channel {
  readonly link: Link;
  readonly id: number;
  /** A request's body, or an upgraded connection. */
  stream: Duplex | undefined = undefined;
  /** Whether the other end has sent all of its bytes. */
  isComplete = false;
  #inFlight = 0;
  #owed = 0;
  #room: PromiseWithResolvers<void> | undefined = undefined;

  constructor(link: Link, id: number) {
    this.link = link;
    this.id = id;
  }

  /** Returns false when the writer should wait for `drained`. */
  write(chunk: Uint8Array | string): boolean {
    const data = payloadOf(chunk);
    this.#inFlight += costOf(data);
    this.link.send(Op.data, this.id, 0, '', data);
    return this.#inFlight < WINDOW;
  }

  /** Tells the other end that the exchange is over. */
  sendClose(): void {
    this.link.send(Op.close, this.id, Math.max(this.#inFlight, 0));
  }

  drained(): Promise<void> {
    if (this.#inFlight < WINDOW) return Promise.resolve();
    return (this.#room ??= Promise.withResolvers()).promise;
  }

  credit(amount: number): void {
    this.#inFlight -= amount;
    if (this.#inFlight >= WINDOW) return;
    this.#room?.resolve();
    this.#room = undefined;
  }

  /** Makes `stream`. What is written to it goes to the other end, and so does its end. */
  openStream(onDestroy?: () => void): Duplex {
    const stream = new Duplex({
      readableHighWaterMark: 0,
      writableHighWaterMark: 0,
      read: () => this.#repay(),
      write: (chunk, _encoding, done) => {
        if (chunk.length === 0 || this.write(chunk)) done();
        else void this.drained().then(() => done());
      },
      final: (done) => {
        this.link.send(Op.end, this.id);
        done();
      },
      destroy(error, done) {
        onDestroy?.();
        done(error);
      },
    });
    return (this.stream = stream.on('error', () => undefined));
  }

  /** Gives `stream` what has come. Credit goes back when its reader asks for more. */
  push(data: Payload): void {
    this.#owed += costOf(data);
    this.stream?.push(bytesOf(data));
  }

  complete(): void {
    this.isComplete = true;
    this.stream?.push(null);
  }

  /** The other end is gone. What it had sent in full may still be read. */
  cut(error?: Error): void {
    this.credit(Infinity);
    const { stream } = this;
    if (!this.isComplete || stream?.readableEnded) stream?.destroy(error);
    else stream?.once('end', () => stream.destroy());
  }

  #repay(): void {
    // Most streams are short, and are over before a message for this is due.
    if (this.#owed < WINDOW / 4) return;
    this.link.send(Op.credit, this.id, this.#owed);
    this.#owed = 0;
  }
}
