/** A message to the main thread costs more than an entry does, so entries travel together. */
const DELAY_MS = 10;
const MOST_WAITING = 64 * 1024;

type Batches = Map<number, string[]>;

/** The entries that a worker has encoded and not yet handed to the main thread, by their log. */
export class Outbox {
  readonly #send: (batches: Batches) => Promise<void>;
  #batches: Batches = new Map();
  #size = 0;
  #timer: NodeJS.Timeout | undefined;
  #lastSent: Promise<void> | undefined;

  constructor(send: (batches: Batches) => Promise<void>) {
    this.#send = send;
  }

  /** An `urgent` entry leaves at once: it may be the last word of a thread that is about to hang. */
  add(log: number, line: string, urgent: boolean): void {
    const lines = this.#batches.get(log);
    if (lines) lines.push(line);
    else this.#batches.set(log, [line]);
    this.#size += line.length;
    if (urgent || this.#size > MOST_WAITING) void this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), DELAY_MS);
  }

  /** Resolves when the main thread has all entries so far. */
  flush(): Promise<void> | undefined {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#batches.size > 0) {
      // A failure to log cannot be logged.
      this.#lastSent = this.#send(this.#batches).catch(() => undefined);
      this.#batches = new Map();
      this.#size = 0;
    }
    return this.#lastSent;
  }
}
