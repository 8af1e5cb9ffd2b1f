import { timerDelay, type Counters } from '../../../../../sdk/index.ts';

/** What a monitor needs of the config that is running. */
export interface Checker {
  /** Why the upstream is not well, or undefined if it is. Never rejects. */
  check(): Promise<string | undefined>;
  changed(isHealthy: boolean): void;
}

/** The interval in milliseconds, and the results in a row that change the verdict. */
export interface Schedule {
  readonly interval: number;
  readonly passes: number;
  readonly fails: number;
}

/** Checks one upstream on a timer. It is pooled, so a reload keeps its verdict and its pace. */
export class Monitor {
  readonly #down: Counters;
  readonly #schedule: Schedule;
  #checker: Checker | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** Results in a row that disagree with the verdict. */
  #streak = 0;

  constructor(down: Counters, schedule: Schedule) {
    this.#down = down;
    this.#schedule = schedule;
  }

  /** Starts checking, or goes on with the checker of a newer config. */
  use(checker: Checker): void {
    const isFirst = !this.#checker;
    this.#checker = checker;
    if (isFirst) void this.#run();
  }

  static stop(this: void, monitor: Monitor): void {
    monitor.#checker = undefined;
    clearTimeout(monitor.#timer);
  }

  async #run(): Promise<void> {
    const { interval, passes, fails } = this.#schedule;
    const due = performance.now() + interval;
    const passed = (await this.#checker?.check()) === undefined;
    if (!this.#checker) return;
    const isHealthy = this.#down.get(0) === 0;
    this.#streak = passed === isHealthy ? 0 : this.#streak + 1;
    if (this.#streak >= (passed ? passes : fails)) {
      this.#streak = 0;
      this.#down.set(0, passed ? 0 : 1);
      this.#checker.changed(passed);
    }
    const wait = timerDelay(Math.max(due - performance.now(), 1));
    this.#timer = setTimeout(() => void this.#run(), wait).unref();
  }
}
