// What happens, on the main thread, to entries that an output cannot take at once.
import { readLimits, messageOf } from '../../sdk/index.ts';
import { validUnicode } from './encoders/unicode.ts';

/** What may wait for one output. Beyond it, entries are dropped and counted. */
export const MOST_WAITING =
  Math.min(Math.max(Math.floor(readLimits().bytes / 2 ** 26), 4), 16) * 2 ** 20;
/** While so much waits in all backlogs together, those that have stalled take no more. */
const MOST_WAITING_IN_ALL = 2 * MOST_WAITING;
/** What a waiting entry takes besides its text. */
const ENTRY_BYTES = 32;
/** An output that takes nothing for two of these periods has stalled. */
const STALL_CHECK_MS = 1000;
/** How long a stop waits for an output that is slow, but has not stalled. */
export const LONGEST_FLUSH_MS = 5000;

interface Flushable {
  flush(): void;
}

/** What still holds entries when the process exits without a stop, in the order of their way. */
export const atExit = {
  inboxes: new Set<Flushable>(),
  backlogs: new Set<Flushable>(),
  pipes: new Set<Flushable>(),
};

process.on('exit', () => {
  for (const holders of Object.values(atExit)) for (const holder of holders) holder.flush();
});

/** Standard error and the outputs belong to the process, and so does what is said about them. */
export const troubles = {
  /** By output, the entries lost since the metric was last brought up to date. */
  uncounted: new Map<string, number>(),
  write: (_line: string): void => undefined,
};

/** Tells of trouble with a log on standard error, since the log itself cannot be trusted with it. */
export function reportTrouble(level: 'info' | 'error', msg: string, fields: object): void {
  const entry = { level, ts: Date.now() / 1000, logger: 'logging', msg, ...fields };
  troubles.write(validUnicode(`${JSON.stringify(entry)}\n`));
}

/** Watches the entries that flow to one output: whether they still move, and how many are lost. */
export class Flow {
  stalled = false;
  readonly #kind: string;
  readonly #name: string;
  #lost = 0;
  #missedChecks = 0;
  #waitedInVain = false;
  #check: NodeJS.Timeout | undefined;
  #settled: PromiseWithResolvers<void> | undefined;

  constructor(kind: 'file' | 'pipe' | 'socket' | 'writer' | 'queue', name: string) {
    this.#kind = kind;
    this.#name = name;
  }

  /** Entries wait. Checks are counted, not time, so that a busy thread is no stalled output. */
  waiting(): void {
    if (this.stalled) return;
    this.#check ??= setInterval(() => ++this.#missedChecks > 1 && this.stall(), STALL_CHECK_MS);
  }

  moved(): void {
    this.#missedChecks = 0;
    this.stalled = false;
  }

  stall(): void {
    this.stalled = true;
    this.#stopChecking();
  }

  /** Nothing waits. Unless `written` is false, the output works. */
  caughtUp(written = true): void {
    this.moved();
    this.#stopChecking();
    this.#waitedInVain = false;
    const lost = this.#lost;
    if (!written || lost === 0) return;
    this.#lost = 0;
    this.#report('info', `the log ${this.#kind} is written again`, { entries_lost: lost });
  }

  lose(entries: number, cause: unknown): void {
    const { uncounted } = troubles;
    uncounted.set(this.#name, (uncounted.get(this.#name) ?? 0) + entries);
    this.#lost += entries;
    if (this.#lost > entries) return;
    this.#report('error', `cannot write the log ${this.#kind}`, { error: messageOf(cause) });
  }

  /** Resolves when nothing waits, or when it is not worth waiting for. */
  async settled(): Promise<void> {
    if (!this.#check || this.#waitedInVain) return;
    const timer = setTimeout(() => {
      this.#waitedInVain = true;
      this.stall();
    }, LONGEST_FLUSH_MS);
    await (this.#settled ??= Promise.withResolvers()).promise;
    clearTimeout(timer);
  }

  /** The output is closed while `entries` still wait, or `bytes` of them. */
  abandon(entries: number, bytes = 0): void {
    if (entries > 0) this.lose(entries, 'it does not take what is written');
    const lost = { entries_lost: this.#lost, bytes_unwritten: bytes || undefined };
    this.#lost = 0;
    if (lost.entries_lost + bytes > 0)
      this.#report('error', `gave up on the log ${this.#kind}`, lost);
  }

  #stopChecking(): void {
    clearInterval(this.#check);
    this.#settled?.resolve();
    this.#check = this.#settled = undefined;
  }

  #report(level: 'info' | 'error', message: string, fields: object): void {
    reportTrouble(level, message, { [this.#kind]: this.#name, ...fields });
  }
}

/** Where a backlog's entries go. */
interface Destination {
  /** If it returns a promise, it is not called again until that has settled. */
  write(entries: readonly string[]): unknown;
  /** Takes what still waits when the process exits. By default `write` does. */
  writeAtExit?(entries: readonly string[]): void;
}

const sizeOf = (entry: string) => Buffer.byteLength(entry) + ENTRY_BYTES;

let bytesInAll = 0;

/** The entries that wait while a destination is busy with earlier ones. */
export class Backlog {
  readonly flow: Flow;
  readonly #destination: Destination;
  readonly #batchBytes: number;
  #entries: string[] = [];
  #beingWritten: readonly string[] = [];
  #bytes = 0;

  /** `batchBytes` is about the most that the destination is given from the backlog at once. */
  constructor(flow: Flow, destination: Destination, batchBytes = MOST_WAITING / 4) {
    this.flow = flow;
    this.#destination = destination;
    this.#batchBytes = batchBytes;
  }

  write(entries: readonly string[]): void {
    if (this.#beingWritten.length === 0) return this.#send(entries);
    let dropped = 0;
    for (const entry of entries) {
      const size = sizeOf(entry);
      const isFull = this.flow.stalled && bytesInAll > MOST_WAITING_IN_ALL;
      if (isFull || this.#bytes + size > MOST_WAITING) dropped++;
      else {
        this.#entries.push(entry);
        this.#hold(size);
      }
    }
    if (dropped > 0) this.flow.lose(dropped, 'it does not keep up');
  }

  /** Waits for what can still be written, and gives up the rest. */
  async close(): Promise<void> {
    await this.flow.settled();
    const left = this.#beingWritten.length + this.#entries.length;
    this.#entries = [];
    this.#beingWritten = [];
    this.#hold(-this.#bytes);
    atExit.backlogs.delete(this);
    this.flow.abandon(left);
  }

  flush(): void {
    const destination = this.#destination;
    const entries = this.#entries.splice(0);
    if (this.flow.stalled) return this.flow.abandon(this.#beingWritten.length + entries.length);
    try {
      if (destination.writeAtExit) destination.writeAtExit(entries);
      else if (entries.length > 0) destination.write(entries);
    } catch (error) {
      this.flow.lose(entries.length, error);
    }
  }

  #send(batch: readonly string[]): void {
    let result: unknown;
    try {
      result = this.#destination.write(batch);
    } catch (error) {
      result = Promise.reject(error);
    }
    if (!(result instanceof Promise)) return this.#next(true);
    const size = batch.reduce((sum, entry) => sum + sizeOf(entry), 0);
    this.#beingWritten = batch;
    this.#hold(size);
    this.flow.waiting();
    atExit.backlogs.add(this);
    const done = (written: boolean, error?: unknown) => {
      if (this.#beingWritten !== batch) return;
      if (!written) this.flow.lose(batch.length, error);
      this.#beingWritten = [];
      this.#hold(-size);
      this.flow.moved();
      this.#next(written);
    };
    result.then(
      () => done(true),
      (error: unknown) => done(false, error),
    );
  }

  #next(written: boolean): void {
    if (this.#entries.length === 0) {
      atExit.backlogs.delete(this);
      return this.flow.caughtUp(written);
    }
    let size = 0;
    const last = this.#entries.findIndex((entry) => (size += sizeOf(entry)) >= this.#batchBytes);
    this.#hold(-size);
    this.#send(this.#entries.splice(0, last < 0 ? Infinity : last + 1));
  }

  #hold(bytes: number): void {
    this.#bytes += bytes;
    bytesInAll += bytes;
  }
}
