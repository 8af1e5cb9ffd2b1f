// What cuts off a runaway template, and what makes one too costly for a thread that serves. There,
// a run that outgrows the lower limits is given up, and made again in the pool.
import { Struct } from './values/value.ts';

/** Of a template's source, its output, and any text made on the way. */
export const MOST_TEXT = 32 * 1024 * 1024;
/** Of a list that a function makes up, such as `until`. */
export const MOST_ITEMS = 1_000_000;
/** Of includes and template calls inside each other. */
export const MOST_DEPTH = 200;
/** Of loop turns and calls. */
export const MOST_STEPS = 5_000_000;
/** Of work for one response, without the time spent waiting. */
export const MOST_MILLISECONDS = 5000;

/** Of work for one response on a thread that serves. */
export const MOST_SERVING_MILLISECONDS = 25;
/** There, results may have this share of their limits. */
const SERVING_SHARE = 1 / 16;
/** There, the arguments of a call, which nothing can interrupt, may have so many characters. */
const MOST_SERVING_WEIGHT = 64 * 1024;
/** What an item of a list or map counts for. */
const ITEM_WEIGHT = 32;

/** Unlike the clock, it stands still while the thread waits, or its container is throttled. */
function cpuTime(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

/** One run of a template, from the top to its end or an interruption. */
export class Run {
  readonly isServing: boolean;
  /** Remembered here, since a template language may swallow what is thrown. */
  hasOutgrown = false;
  readonly #allowed: number;
  readonly #start = cpuTime();
  /** Its time cannot be up before this, on a clock that is cheaper to read. */
  #earliestEnd: number;

  constructor(isServing: boolean, milliseconds: number) {
    this.isServing = isServing;
    this.#allowed = milliseconds;
    this.#earliestEnd = performance.now() + milliseconds;
  }

  get spent(): number {
    return cpuTime() - this.#start;
  }

  get isLate(): boolean {
    if (performance.now() < this.#earliestEnd) return false;
    const left = this.#allowed - this.spent;
    this.#earliestEnd = performance.now() + left;
    return left <= 0;
  }
}

const OUTGROWN = new Error('the template is too costly for this thread');
let current = new Run(false, Infinity);

/** Applies the limits of `run` to `work`. A subrequest can start one run within another. */
export function during<T>(run: Run, work: () => T): T {
  const outer = current;
  current = run;
  try {
    return work();
  } finally {
    current = outer;
  }
}

export const isServing = (): boolean => current.isServing;

/** Comes before work that may take long. In the pool it does nothing. */
export function outgrow(): void {
  if (!current.isServing) return;
  current.hasOutgrown = true;
  throw OUTGROWN;
}

export function checkTime(): void {
  if (!current.isLate) return;
  outgrow();
  throw new Error(`the template runs for over ${MOST_MILLISECONDS} ms`);
}

/** Comes before work that takes about as long as a pass over so many characters. */
export function weigh(characters: number): void {
  if (characters > MOST_SERVING_WEIGHT) outgrow();
}

/** Adds all that is in `value` to `weight`, but looks no further than the limit. */
function addWeight(weight: number, value: unknown): number {
  if (typeof value === 'string') return weight + value.length;
  if (typeof value !== 'object' || value === null || value instanceof Struct) return weight;
  const parts = Array.isArray(value) || value instanceof Map ? value : Object.entries(value);
  for (const part of parts) {
    if (weight > MOST_SERVING_WEIGHT) break;
    weight = addWeight(weight + ITEM_WEIGHT, part);
  }
  return weight;
}

/** Comes before a call that works through its arguments. `factor` is for one that is slow at it. */
export function weighArguments(args: readonly unknown[], factor = 1): void {
  if (current.isServing) weigh(factor * addWeight(0, args));
}

export function checkSize(size: number, most = MOST_TEXT): void {
  if (size <= most * SERVING_SHARE) return;
  if (size > most) throw new Error(`the result is too large; the limit is ${most}`);
  outgrow();
}

export function bounded(text: string): string {
  checkSize(text.length);
  return text;
}

/** Like `map` and `join`, but fails before it has used up the memory or the time. */
export function joinBounded<T>(items: Iterable<T>, separator: string, text: (item: T) => string) {
  let result: string | undefined;
  for (const item of items) {
    result = bounded(result === undefined ? text(item) : result + separator + text(item));
    checkTime();
  }
  return result ?? '';
}
