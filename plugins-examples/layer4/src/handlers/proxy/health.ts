import { parseDuration, type Context, type Counters } from 'tsddy/sdk';
import type { HealthConfig } from './schema.ts';

const [TAKEN_OUT, FAILURES, FIRST_TIME] = [0, 1, 2];

/** What the checks say of one upstream. All threads share it, and a reload keeps it. */
export class Health {
  /** After the two counts, a ring with the times of the latest failures. */
  readonly #counters: Counters;
  readonly #failDuration: number;

  private constructor(counters: Counters, failDuration: number) {
    this.#counters = counters;
    this.#failDuration = failDuration;
  }

  static async load(ctx: Context, key: string, { passive }: HealthConfig): Promise<Health> {
    const counters = await ctx.counters(`health ${key}`, FIRST_TIME + (passive?.max_fails || 1));
    return new Health(counters, parseDuration(passive?.fail_duration));
  }

  /** The verdict of the active checks. */
  get takenOut(): boolean {
    return this.#counters.get(TAKEN_OUT) === 1;
  }

  set takenOut(value: boolean) {
    this.#counters.set(TAKEN_OUT, Number(value));
  }

  get isGood(): boolean {
    // The slot that is filled next holds the oldest failure; if that still counts, all do.
    const oldest = this.#counters.get(this.#slot(this.#counters.get(FAILURES)));
    return !this.takenOut && Math.abs(Date.now() - oldest) >= this.#failDuration;
  }

  noteFailure(): void {
    this.#counters.set(this.#slot(this.#counters.add(FAILURES, 1) - 1), Date.now());
  }

  #slot(failure: number): number {
    return FIRST_TIME + (failure % (this.#counters.length - FIRST_TIME));
  }
}
