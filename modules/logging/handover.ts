// Each worker writes its encoded entries to memory that it shares with the main thread. That bounds
// what waits while the main thread is busy, and lets it take the entries of a worker that is stuck
// or dead, or of all workers while the process exits.
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { atExit, Flow, MOST_WAITING } from './backlog.ts';

/** Entries are taken together, because a write costs more than an entry does. */
const DELAY_MS = 10;
/** The delay after a batch of at least `BUSY_BYTES`. */
const BUSY_DELAY_MS = 50;
const BUSY_BYTES = 8 * 1024;
/** How much of one worker's entries is taken in one turn of the event loop. */
const SLICE_BYTES = 512 * 1024;

/** The memory starts with two numbers: where the entries end, and how many did not fit. */
const END = 0;
const LOST = 1;
const STATE_BYTES = 8;
/** Each entry starts with two: its output, and its length. */
const HEAD_BYTES = 8;

type Deliver = (entries: string[]) => void;

/** A worker's end. */
export class Outbox {
  readonly #state: Int32Array;
  readonly #bytes: Buffer;

  constructor(memory: SharedArrayBuffer) {
    this.#state = new Int32Array(memory, 0, 2);
    this.#bytes = Buffer.from(memory, STATE_BYTES);
  }

  add(output: number, line: string): void {
    const state = this.#state;
    const bytes = this.#bytes;
    for (;;) {
      const at = Atomics.load(state, END);
      const start = at + HEAD_BYTES;
      // In UTF-8 a code unit takes three bytes at most.
      if (start + 3 * line.length > bytes.length) Atomics.add(state, LOST, 1);
      else {
        const length = bytes.write(line, start);
        bytes.writeUInt32LE(output, at);
        bytes.writeUInt32LE(length, at + 4);
        // It fails if the main thread has caught up meanwhile, and has moved the end to the start.
        if (Atomics.compareExchange(state, END, at, start + length) !== at) continue;
      }
      if (at === 0) Atomics.notify(state, END);
      return;
    }
  }
}

/** The main thread's end of one worker's memory, of which only the part in use is resident. */
class Inbox {
  readonly memory = new SharedArrayBuffer(MOST_WAITING);
  readonly #state = new Int32Array(this.memory, 0, 2);
  readonly #bytes = Buffer.from(this.memory, STATE_BYTES);
  readonly #outputs: ReadonlyMap<number, Deliver>;
  readonly #flow: Flow;
  #taken = 0;
  #closed = false;

  constructor(worker: number, outputs: ReadonlyMap<number, Deliver>) {
    this.#outputs = outputs;
    this.#flow = new Flow('queue', `worker ${worker}`);
    void this.#watch();
  }

  /** Takes all that the worker has written by now. */
  takeAll(): void {
    this.#take(Infinity);
  }

  close(): void {
    this.#closed = true;
    Atomics.notify(this.#state, END);
  }

  async #watch(): Promise<void> {
    for (let isBusy = false; !this.#closed;) {
      await Atomics.waitAsync(this.#state, END, 0).value;
      await sleep(isBusy ? BUSY_DELAY_MS : DELAY_MS, undefined, { ref: false });
      isBusy = Atomics.load(this.#state, END) >= BUSY_BYTES;
      while (!this.#take(SLICE_BYTES)) await setImmediate();
    }
  }

  /** Tells whether it has caught up with the worker. */
  #take(most: number): boolean {
    const bytes = this.#bytes;
    const batches = new Map<number, string[]>();
    const limit = this.#taken + most;
    let caughtUp = false;
    while (!caughtUp && this.#taken < limit) {
      const at = this.#taken;
      caughtUp = Atomics.compareExchange(this.#state, END, at, 0) === at;
      const end = caughtUp ? 0 : Math.min(limit, Atomics.load(this.#state, END));
      if (caughtUp) this.#taken = 0;
      while (this.#taken < end) {
        const start = this.#taken + HEAD_BYTES;
        const batch = batches.getOrInsertComputed(bytes.readUInt32LE(this.#taken), () => []);
        this.#taken = start + bytes.readUInt32LE(this.#taken + 4);
        batch.push(bytes.toString('utf8', start, this.#taken));
      }
    }
    for (const [output, entries] of batches) this.#outputs.get(output)?.(entries);
    const lost = Atomics.exchange(this.#state, LOST, 0);
    if (lost > 0) this.#flow.lose(lost, 'the main thread was too busy to take the entries');
    if (caughtUp) this.#flow.caughtUp();
    return caughtUp;
  }
}

/** The inboxes of one server. They outlive reloads, and a worker's replacement takes over its own. */
export class Inboxes {
  readonly #inboxes = new Map<number, Inbox>();
  readonly #outputs = new Map<number, Deliver>();
  #lastOutput = 0;

  static open = (): Inboxes => {
    const inboxes = new Inboxes();
    atExit.inboxes.add(inboxes);
    return inboxes;
  };

  static close = (inboxes: Inboxes): void => {
    atExit.inboxes.delete(inboxes);
    for (const inbox of inboxes.#inboxes.values()) inbox.close();
  };

  memoryOf(worker: number): SharedArrayBuffer {
    return this.#inboxes.getOrInsertComputed(worker, () => new Inbox(worker, this.#outputs)).memory;
  }

  /** Returns the number by which workers address the output. */
  add(deliver: Deliver): number {
    this.#outputs.set(++this.#lastOutput, deliver);
    return this.#lastOutput;
  }

  remove(outputs: readonly number[]): void {
    this.flush();
    for (const output of outputs) this.#outputs.delete(output);
  }

  flush(): void {
    for (const inbox of this.#inboxes.values()) inbox.takeAll();
  }
}
