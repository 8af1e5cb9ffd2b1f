// The functions that every Go template has.
import { bytesFromText, textFromBytes } from '../../../../../sdk/index.ts';
import { escapeQuery } from '../../../request/url.ts';
import { weigh } from '../limits.ts';
import { anything, fixed, integer, text, variadic, wrongType } from '../values/callable.ts';
import { print, printAction, printAll } from '../values/print.ts';
import { printf } from '../values/printf.ts';
import { hex } from '../values/quoting.ts';
import { timeType } from '../values/time.ts';
import { compareText, entryOf, isTrue, typeName, unwrap, type Value } from '../values/value.ts';
import type { Functions } from './page.ts';
import { toInteger } from '../values/numbers.ts';

function incomparable(a: Value, b: Value): never {
  throw new Error(`${typeName(a)} cannot be compared with ${typeName(b)}`);
}

function equals(first: Value, second: Value): boolean {
  const [a, b] = [unwrap(first), unwrap(second)];
  if (a === null || b === null) return a === b;
  if (typeof a === typeof b && typeof a !== 'object') return a === b;
  const [left, right] = [timeType.stateOf(a), timeType.stateOf(b)];
  return left && right ? left.nanoseconds === right.nanoseconds : incomparable(a, b);
}

function order(first: Value, second: Value): number {
  const [a, b] = [unwrap(first), unwrap(second)];
  if (typeof a === 'string' && typeof b === 'string') return compareText(a, b);
  if (typeof a === 'bigint' && typeof b === 'bigint') return Number(a - b);
  return typeof a === 'number' && typeof b === 'number' ? a - b : incomparable(a, b);
}

const ordering = (holds: (difference: number) => boolean) =>
  fixed([anything, anything], (a, b) => holds(order(a, b)));

function bytesOf(value: string): string {
  weigh(value.length);
  return bytesFromText(value);
}

function lengthOf(wrapped: Value): number {
  const value = unwrap(wrapped);
  if (typeof value === 'string') return bytesOf(value).length;
  if (Array.isArray(value)) return value.length;
  return value instanceof Map ? value.size : wrongType('a string, list or map', value);
}

function indexInto(wrapped: Value, key: Value): Value {
  const value = unwrap(wrapped);
  if (value instanceof Map) return entryOf(value, text(key));
  const items = typeof value === 'string' ? bytesOf(value) : value;
  if (typeof items !== 'string' && !Array.isArray(items))
    return wrongType('a string, list or map', value);
  const item = items[integer(key)];
  if (item === undefined) throw new Error(`the index ${print(key)} is out of range`);
  return typeof items === 'string' ? BigInt(items.charCodeAt(integer(key))) : item;
}

/** Go's takes strings, and Sprig's, which replaces it in Caddy, is lenient about an empty list. */
function slice(value: Value, bounds: Value[]): Value {
  const items = typeof value === 'string' ? bytesOf(value) : value;
  if (typeof items !== 'string' && !Array.isArray(items)) return wrongType('a list', value);
  if (Array.isArray(items) && items.length === 0) return null;
  const [start = 0, end = items.length] = bounds.map((bound) => Number(toInteger(bound)));
  if (start < 0 || start > end || end > items.length) {
    throw new Error(`the bounds ${start}:${end} are out of range`);
  }
  return typeof items === 'string'
    ? textFromBytes(items.slice(start, end))
    : items.slice(start, end);
}

const HTML_ESCAPES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&#34;',
  "'": '&#39;',
};

const escapeHtml = (value: string) =>
  value.replace(/[&<>"'\0]/g, (character) => HTML_ESCAPES[character] ?? '\ufffd');

const escapeScript = (value: string) =>
  value
    .replace(/[\\'"]/g, '\\$&')
    .replace(/[<>&=]|[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/gu, (character) =>
      character.replace(/[^]/g, (unit) => `\\u${hex(unit.charCodeAt(0), 4).toUpperCase()}`),
    );

const escaper = (escape: (value: string) => string) =>
  variadic([], anything, (values) =>
    escape(printAll(values.map((each) => each ?? printAction(null)))),
  );

const decider = (decisive: boolean) =>
  variadic([anything], anything, (first, rest) =>
    rest.reduce((a, b) => (isTrue(a) === decisive ? a : b), first),
  );

export const builtins: Functions = {
  and: decider(false),
  or: decider(true),
  not: fixed([anything], (value) => !isTrue(value)),
  eq: variadic([anything, anything], anything, (a, b, more) =>
    [b, ...more].some((each) => equals(a, each)),
  ),
  ne: fixed([anything, anything], (a, b) => !equals(a, b)),
  lt: ordering((difference) => difference < 0),
  le: ordering((difference) => difference <= 0),
  gt: ordering((difference) => difference > 0),
  ge: ordering((difference) => difference >= 0),
  len: fixed([anything], (value) => BigInt(lengthOf(value))),
  index: variadic([anything], anything, (value, keys) => keys.reduce(indexInto, value)),
  slice: variadic([anything], anything, slice),
  print: variadic([], anything, printAll),
  println: variadic([], anything, (values) => `${values.map(print).join(' ')}\n`),
  printf: variadic([text], anything, printf),
  html: escaper(escapeHtml),
  js: escaper(escapeScript),
  urlquery: escaper(escapeQuery),
  // No value that a template can get hold of is a function.
  call: variadic([anything], anything, (value) => wrongType('a function', value)),
};
