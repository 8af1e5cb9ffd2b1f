import fs from 'node:fs';
import { pino } from 'pino';
import { atExit, Flow, LONGEST_FLUSH_MS, MOST_WAITING } from '../backlog.ts';

const LONGEST_PAUSE_MS = 100;
/** How long an exit waits for a reader that takes nothing. */
const EXIT_PATIENCE_MS = 500;

/**
 * A pipe, socket or terminal with a non-blocking descriptor. pino's destination keeps what the
 * reader has no room for. Its own way of trying again sleeps on the thread, so that is done here.
 */
export class Pipe {
  readonly flow: Flow;
  readonly #descriptor: number;
  readonly #destination;
  readonly #beforeWrite: (() => void) | undefined;
  /** Why the last attempt left something unwritten. */
  #obstacle: NodeJS.ErrnoException | undefined;
  #offered = 0;
  #bytes = 0;
  #pause = 0;
  #retry: NodeJS.Timeout | undefined;

  constructor(name: string, descriptor: number, beforeWrite?: () => void) {
    this.flow = new Flow('pipe', name);
    this.#descriptor = descriptor;
    this.#beforeWrite = beforeWrite;
    this.#destination = pino
      .destination({
        dest: descriptor,
        sync: true,
        maxLength: MOST_WAITING,
        retryEAGAIN: () => false,
      })
      // pino's own listener would go silent for good when the reader leaves.
      .removeAllListeners('error')
      .on('error', (error) => (this.#obstacle = error))
      .on('drop', (text) => {
        this.#bytes -= Buffer.byteLength(text);
        this.flow.lose(this.#offered, 'it is not being read');
      })
      .on('write', (bytes) => {
        this.#bytes -= bytes;
        this.#obstacle = undefined;
        this.#pause = 0;
        this.flow.moved();
      });
  }

  get #isBroken(): boolean {
    return this.#obstacle !== undefined && this.#obstacle.code !== 'EAGAIN';
  }

  write(entries: readonly string[]): void {
    if (this.#isBroken) return this.flow.lose(entries.length, this.#obstacle);
    this.#offered = entries.length;
    this.#attempt(entries.join(''));
  }

  flush(): void {
    const asleep = new Int32Array(new SharedArrayBuffer(4));
    const deadline = performance.now() + LONGEST_FLUSH_MS;
    for (this.#pause = 0; this.#obstacle && !this.flow.stalled; this.#pause++) {
      if (this.#pause > EXIT_PATIENCE_MS || performance.now() > deadline) break;
      Atomics.wait(asleep, 0, 0, 1);
      this.#attempt('');
    }
    this.flow.abandon(0, this.#bytes);
  }

  async close(): Promise<void> {
    await this.flow.settled();
    clearTimeout(this.#retry);
    atExit.pipes.delete(this);
    this.flow.abandon(0, this.#bytes);
    fs.closeSync(this.#descriptor);
  }

  #attempt(text: string): void {
    this.#beforeWrite?.();
    this.#bytes += Buffer.byteLength(text);
    this.#destination.write(text);
    if (!this.#obstacle) {
      clearTimeout(this.#retry);
      this.#retry = undefined;
      atExit.pipes.delete(this);
      return this.flow.caughtUp();
    }
    if (this.#isBroken) this.flow.stall();
    else this.flow.waiting();
    atExit.pipes.add(this);
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      this.#pause = Math.min(2 * this.#pause + 1, LONGEST_PAUSE_MS);
      this.#attempt('');
    }, this.#pause).unref();
  }
}
