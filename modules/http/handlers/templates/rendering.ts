import type { HttpRequest, MaybePromise, TemplateJob, WorkOwner } from '../../../../sdk/index.ts';
import type { EffectArguments, EffectName, EffectResult, Question } from './effects.ts';
import { checkTime, during, MOST_DEPTH, MOST_STEPS, type Run } from './limits.ts';

const INTERRUPTION = new Error('the template has to wait');

/** What templates read of a request. */
export interface RequestView extends Pick<
  HttpRequest,
  'original' | 'host' | 'protocol' | 'headers' | 'clientIp' | keyof HttpRequest['original']
> {
  readonly connection: { remoteAddress: string; remotePort: number; tls?: unknown };
  readonly body: unknown;
}

/** The part of a job that can be had on any thread. The rest is reached through effects. */
export interface JobView extends Pick<TemplateJob, 'name' | 'source' | 'root' | 'delimiters'> {
  readonly request: RequestView;
  readonly functions: Pick<ReadonlySet<string>, 'has'> & { keys(): Iterable<string> };
}

/**
 * The rendering of one response. Templates run synchronously. When one needs something that takes
 * time, it is interrupted, and run again from the top once that is there. Whatever has an effect or
 * may differ between runs goes through `effect` or `once`, so that each run takes the same course.
 */
export class Rendering {
  readonly job: JobView;
  /** What `once` has given so far. */
  readonly #drawn: unknown[];
  /** Absent in the pool. */
  readonly owner: WorkOwner | undefined;
  readonly #answer: (question: Question) => MaybePromise<unknown>;
  #effects = 0;
  #draws = 0;
  #depth = 0;
  #steps = 0;
  #run: Run | undefined;
  #waitingFor: Promise<unknown> | undefined;

  constructor(
    job: JobView,
    answer: (question: Question) => unknown,
    drawn: unknown[],
    owner?: WorkOwner,
  ) {
    this.job = job;
    this.#drawn = drawn;
    this.owner = owner;
    this.#answer = answer;
  }

  /** The output; or what to wait for before the next run; or undefined if `run` was outgrown. */
  attempt(run: Run, render: () => string): string | Promise<unknown> | undefined {
    this.#effects = this.#draws = this.#depth = this.#steps = 0;
    this.#run = run;
    this.#waitingFor = undefined;
    try {
      const output = during(run, render);
      if (!this.#waitingFor && !run.hasOutgrown) return output;
    } catch (error) {
      if (!this.#waitingFor && !run.hasOutgrown) throw error;
    }
    return this.#waitingFor;
  }

  /** The outcome of an effect, which happens only in the first run that gets here. */
  effect<Name extends EffectName>(name: Name, ...args: EffectArguments<Name>): EffectResult<Name> {
    // The same course leads to the same effect at each position.
    return this.need(() => this.#answer([this.#effects++, name, args])) as EffectResult<Name>;
  }

  /** A value of chance or of the clock, which stays the same in later runs. */
  once<T>(draw: () => T): T {
    if (this.#draws === this.#drawn.length) this.#drawn.push(this.need(draw));
    // As for effects.
    return this.#drawn[this.#draws++] as T;
  }

  /** Something that may have to be waited for, and is then there at once, such as a library. */
  need<T>(get: () => MaybePromise<T>): T {
    if (this.#waitingFor || this.#run?.hasOutgrown) throw INTERRUPTION;
    const value = get();
    if (!(value instanceof Promise)) return value;
    this.#waitingFor = value;
    throw INTERRUPTION;
  }

  /** Counts a loop turn or a call. */
  step(): void {
    if (++this.#steps > MOST_STEPS) throw new Error(`the template takes over ${MOST_STEPS} steps`);
    checkTime();
  }

  /** Runs a template inside another. */
  nested<T>(work: () => T): T {
    this.step();
    if (++this.#depth > MOST_DEPTH) throw new Error(`templates nest over ${MOST_DEPTH} deep`);
    try {
      return work();
    } finally {
      this.#depth--;
    }
  }
}
