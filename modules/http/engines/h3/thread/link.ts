// The messages between the QUIC thread and a thread that serves. They are the calls of `transport.ts`,
// with a few for the handshake. All that one turn of an event loop has brought crosses as one batch.
import type { MessagePort } from 'node:worker_threads';
import type { Handshake, TlsTerms } from '../../../../../sdk/index.ts';
import type { Agreement } from '../quic/tls.ts';
import type { QuicConnection, QuicEvents } from '../transport.ts';

/** With so many batches unread, a side keeps what it has. Flow control bounds that. */
const MOST_UNREAD = 32;
const RETRY_MS = 2;
const STAGING_BYTES = 256 * 1024;
/** To hand over a smaller buffer costs more than to copy it. */
const SMALLEST_TRANSFER = 4096;

/** What a thread that serves asks of the QUIC thread: about itself, and about one connection. */
export interface LinkCommands {
  /** Asks for the new clients of a port, or for no more of them. */
  serve(port: string, isServing: boolean): void;
}

export interface ClientCommands extends QuicConnection {
  accept(terms: TlsTerms, logsSecrets: boolean): void;
  refuse(): void;
}

/** What the QUIC thread tells a thread that serves. */
export interface LinkEvents {
  hello(client: number, port: string, handshake: Handshake): void;
}

export interface ClientEvents extends QuicEvents {
  secured(agreement: Agreement): void;
  logSecret(line: string): void;
}

/** How a thread that serves introduces itself. `counters` holds the batches that each side has read. */
export interface Caller {
  readonly port: MessagePort;
  readonly counters: Int32Array;
  readonly isMain: boolean;
}

/** The number of a connection, or 0 for the link itself; a method; and its arguments. */
type Call = [client: number, method: string, ...args: unknown[]];

/** The bytes, or the count, that one stream has gathered in this turn. */
interface Tally {
  readonly call: Call;
  total: number;
  /** The start and end of each part in the staging buffer, in turn. */
  readonly parts: number[] | undefined;
}

type ArgumentsOf<T, Name extends keyof T> = T[Name] extends (...args: infer Args) => unknown
  ? Args
  : never;

/** One end of a link. `Remote` is what the other end takes. */
export class Link<Remote> {
  readonly #port: MessagePort;
  readonly #counters: Int32Array;
  readonly #side: number;
  #calls: Call[] = [];
  readonly #tallies = new Map<string, Tally>();
  #staging = Buffer.alloc(0);
  #staged = 0;
  #posted = 0;
  #isOpen = true;

  /** `targetOf` gives the object that takes the calls about a connection. */
  constructor(caller: Caller, side: 0 | 1, targetOf: (client: number) => object | undefined) {
    const { port, counters } = caller;
    this.#port = port;
    this.#counters = counters;
    this.#side = side;
    port.on('close', () => (this.#isOpen = false));
    port.on('message', (calls: Call[]) => {
      Atomics.add(counters, side, 1);
      for (const [client, method, ...args] of calls) {
        const target = targetOf(client);
        // A buffer arrives as a plain Uint8Array.
        const [, bytes] = args;
        if (bytes instanceof Uint8Array)
          args[1] = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
        if (target) Reflect.apply(Reflect.get(target, method), target, args);
      }
    });
  }

  /** The number of the batch that the next call goes into. */
  get nextBatch(): number {
    return (this.#posted + 1) | 0;
  }

  hasRead(batch: number): boolean {
    return ((Atomics.load(this.#counters, 1 - this.#side) - batch) | 0) >= 0;
  }

  call<Name extends keyof Remote & string>(
    client: number,
    method: Name,
    ...args: ArgumentsOf<Remote, Name>
  ): void {
    this.#add([client, method, ...args]);
  }

  /** Like `call`, for a method that takes a stream, bytes or a count, and whether they are the last. It copies the bytes. */
  gather(
    client: number,
    method: keyof Remote & string,
    stream: number,
    amount: Uint8Array | number,
    isLast = false,
  ): void {
    const isCount = typeof amount === 'number';
    const tally = this.#tallies.getOrInsertComputed(`${client} ${method} ${stream}`, () => ({
      call: this.#add([client, method, stream, 0, false]),
      total: 0,
      parts: isCount ? undefined : [],
    }));
    tally.call[4] ||= isLast;
    tally.total += isCount ? amount : amount.length;
    if (isCount) return;
    const [start, end] = [this.#staged, this.#staged + amount.length];
    if (end > this.#staging.length) {
      const wider = Buffer.allocUnsafeSlow(Math.max(2 * end, STAGING_BYTES));
      this.#staging.copy(wider, 0, 0, start);
      this.#staging = wider;
    }
    this.#staging.set(amount, start);
    this.#staged = end;
    if (tally.parts?.at(-1) === start) tally.parts.splice(-1, 1, end);
    else tally.parts?.push(start, end);
  }

  #add(call: Call): Call {
    if (this.#calls.push(call) === 1) setImmediate(this.#flush);
    return call;
  }

  readonly #flush = (): void => {
    if (!this.hasRead(this.#posted - MOST_UNREAD)) {
      if (this.#isOpen) setTimeout(this.#flush, RETRY_MS).unref();
      return;
    }
    const transfer = [];
    for (const { call, total, parts } of this.#tallies.values()) {
      const bytes = parts && Buffer.allocUnsafeSlow(total);
      call[3] = bytes ?? total;
      if (!bytes) continue;
      for (let i = 0, at = 0; i < parts.length; i += 2)
        at += this.#staging.copy(bytes, at, parts[i], parts[i + 1]);
      if (total >= SMALLEST_TRANSFER) transfer.push(bytes.buffer);
    }
    const calls = this.#calls;
    this.#calls = [];
    this.#tallies.clear();
    this.#staged = 0;
    if (this.#staging.length > 8 * STAGING_BYTES) this.#staging = Buffer.alloc(0);
    this.#posted = this.nextBatch;
    this.#port.postMessage(calls, transfer);
  };
}
