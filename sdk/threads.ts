import type { Lifecycle } from './module.ts';

/** The thread that an instance runs on. */
export interface ThreadInfo {
  /** The main thread controls the server; with `workers 0`, and on Windows, it also serves. */
  readonly isMain: boolean;
  /** 0 for the main thread; workers count from 1. A replacement takes the number it replaces. */
  readonly index: number;
}

/** A row of safe integers that all threads share. Every operation is atomic. */
export interface Counters {
  readonly length: number;
  get(index: number): number;
  set(index: number, value: number): void;
  /** Adds `amount`, which may be negative, and returns the new value. */
  add(index: number, amount: number): number;
  /** Sets the value only if it is `expected`, and tells whether it was. */
  compareAndSet(index: number, expected: number, value: number): boolean;
  /** Adds one for work in progress, and returns the new value. Undone if this thread dies. */
  hold(index: number): number;
  /** Takes back one `hold` of this thread. */
  release(index: number): void;
}

type Methods<T> = {
  [K in Exclude<keyof T, keyof Lifecycle>]: T[K] extends (...args: never) => unknown ? K : never;
}[Exclude<keyof T, keyof Lifecycle>];

/**
 * An object on the main thread, as seen from any thread. Arguments and results are copied as by
 * `structuredClone`: no functions, and a `Buffer` may arrive as a plain `Uint8Array`.
 */
export type Remote<T> = {
  readonly [K in Methods<T>]: T[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** One object on each thread, called together. A thread that is gone or stuck gives no result. */
export type EveryThread<T> = {
  readonly [K in Methods<T>]: T[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>[]>
    : never;
};
