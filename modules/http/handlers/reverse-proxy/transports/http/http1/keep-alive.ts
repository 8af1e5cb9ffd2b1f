import type { Connection, Habits } from '../connection.ts';

/** A connection is given up this long before the back end has said that it would close it. */
const MARGIN_MS = 1000;
/** A back end that closes this soon after a first response does not keep connections at all. */
const PROBATION_MS = 100;

/**
 * When one connection may be used again. A request that meets the back end's close is lost, and a
 * POST cannot be sent again, so a connection that is likely to be closing is avoided.
 */
export class KeepAlive {
  /** Whether it is held back, to see if the back end closes it. */
  onProbation = false;
  #responses = 0;
  #firstResponseAt = 0;
  #keptFor = Infinity;
  #expiry: NodeJS.Timeout | undefined = undefined;
  readonly #connection: Connection;
  readonly #habits: Habits;
  readonly #onReady: () => void;

  constructor(connection: Connection, habits: Habits, onReady: () => void) {
    this.#connection = connection;
    this.#habits = habits;
    this.#onReady = onReady;
  }

  get isReused(): boolean {
    return this.#responses > 0;
  }

  /** A response has ended, and the back end will wait `keptFor` milliseconds for another request. */
  renew(keptFor: number): void {
    if (keptFor <= MARGIN_MS) return this.#connection.close();
    if (this.#responses++ === 0) this.#onFirstResponse();
    if (keptFor >= this.#keptFor) return void this.#expiry?.refresh();
    const connection = this.#connection;
    this.#keptFor = keptFor;
    clearTimeout(this.#expiry);
    this.#expiry = setTimeout(() => connection.idle && connection.close(), keptFor - MARGIN_MS);
    this.#expiry.unref();
  }

  /** The connection is gone; `unannounced` if the back end closed it between two responses. */
  end(unannounced: boolean): void {
    const isEarly = this.onProbation || performance.now() - this.#firstResponseAt < PROBATION_MS;
    if (unannounced && this.#responses === 1 && isEarly) this.#habits.closesAtOnce = true;
    this.onProbation = false;
    clearTimeout(this.#expiry);
  }

  #onFirstResponse(): void {
    this.#firstResponseAt = performance.now();
    this.onProbation = this.#habits.closesAtOnce;
    if (!this.onProbation) return;
    // On a busy thread, the close may be waiting to be read when the timer fires.
    setTimeout(() => setImmediate(() => this.#passProbation()), PROBATION_MS).unref();
  }

  #passProbation(): void {
    if (!this.onProbation) return;
    this.onProbation = this.#habits.closesAtOnce = false;
    this.#onReady();
  }
}
