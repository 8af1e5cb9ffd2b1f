import { checkSize, MOST_ITEMS } from '../limits.ts';
import { anything, fixed, integer, ofText, variadic } from '../values/callable.ts';
import { toFloat, toInteger } from '../values/numbers.ts';
import { print } from '../values/print.ts';
import { int64 } from '../values/value.ts';
import type { Functions } from './page.ts';

type Operation<T> = (a: T, b: T) => T;

const ofTwo = (operation: Operation<bigint>) =>
  fixed([toInteger, toInteger], (a, b) => int64(operation(a, b)));

const ofIntegers = (operation: Operation<bigint>) =>
  variadic([toInteger], toInteger, (first, rest) => int64(rest.reduce(operation, first)));

const ofFloats = (operation: Operation<number>) =>
  variadic([toFloat], toFloat, (first, rest) => rest.reduce((a, b) => operation(a, b), first));

/** Sprig computes in decimal, where 0.1 and 0.2 make 0.3. */
const decimal = (value: number) =>
  Number.isSafeInteger(value) ? value : Number(value.toPrecision(15));

function divide(a: number, b: number): number {
  if (b === 0) throw new Error('division by zero');
  const quotient = a / b;
  const isShort = String(decimal(quotient)).length < 14;
  return isShort ? decimal(quotient) : Number(quotient.toFixed(16));
}

function round(value: number, places: number, [threshold = 0.5]: number[]): number {
  const scaled = value * 10 ** places;
  return (scaled % 1 >= threshold ? Math.ceil(scaled) : Math.floor(scaled)) / 10 ** places;
}

/** From `start` up to but not including `end`. */
export function sequence(start: number, end: number, step: number): number[] {
  const length = step === 0 ? 0 : Math.max(Math.ceil((end - start) / step), 0);
  checkSize(length, MOST_ITEMS);
  return Array.from({ length }, (_, index) => start + index * step);
}

function seq(bounds: number[]): string {
  const end = bounds.at(-1);
  if (end === undefined || bounds.length > 3) return '';
  const [start = 1, step] = bounds.slice(0, -1);
  const direction = end < start ? -1 : 1;
  return sequence(start, end + direction, step ?? direction).join(' ');
}

const max = ofIntegers((a, b) => (a > b ? a : b));
const convert = fixed([toInteger], (value) => value);

export const math: Functions = {
  int: convert,
  int64: convert,
  float64: fixed([toFloat], (value) => value),
  atoi: ofText((value) => (/^[+-]?\d{1,19}$/.test(value) ? int64(BigInt(value)) : 0n)),
  toDecimal: fixed([anything], (value) => toInteger(`0o${print(value)}`)),
  add: variadic([], toInteger, (values) => int64(values.reduce((a, b) => a + b, 0n))),
  add1: fixed([toInteger], (value) => int64(value + 1n)),
  sub: ofTwo((a, b) => a - b),
  div: ofTwo((a, b) => a / b),
  mod: ofTwo((a, b) => a % b),
  mul: ofIntegers((a, b) => int64(a * b)),
  max,
  biggest: max,
  min: ofIntegers((a, b) => (a < b ? a : b)),
  addf: variadic([], toFloat, (values) => values.reduce((a, b) => decimal(a + b), 0)),
  add1f: fixed([toFloat], (value) => decimal(value + 1)),
  subf: ofFloats((a, b) => decimal(a - b)),
  mulf: ofFloats((a, b) => decimal(a * b)),
  divf: ofFloats(divide),
  maxf: ofFloats(Math.max),
  minf: ofFloats(Math.min),
  floor: fixed([toFloat], Math.floor),
  ceil: fixed([toFloat], Math.ceil),
  round: variadic([toFloat, integer], toFloat, round),
  until: fixed([integer], (count) => sequence(0, count, count < 0 ? -1 : 1).map(BigInt)),
  untilStep: fixed([integer, integer, integer], (start, end, step) =>
    sequence(start, end, step).map(BigInt),
  ),
  seq: variadic([], integer, seq),
};
