import { joinBounded } from '../limits.ts';
import { formatFloat } from './floats.ts';
import { sortedEntries, Struct, type Value } from './value.ts';

/** Writes lists and maps in Go's way, with `scalar` for all that is in them. */
export function printWith(value: Value, scalar: (value: Value) => string): string {
  const inner = (each: Value) => printWith(each, scalar);
  if (Array.isArray(value)) return `[${joinBounded(value, ' ', inner)}]`;
  if (value instanceof Map) {
    const entry = ([key, each]: [string, Value]) => `${scalar(key)}:${inner(each)}`;
    return `map[${joinBounded(sortedEntries(value), ' ', entry)}]`;
  }
  if (!(value instanceof Struct) || value.text() !== undefined) return scalar(value);
  const underlying = value.underlying();
  if (underlying !== undefined) return inner(underlying);
  const fields = value.data();
  return `{${joinBounded(fields instanceof Map ? fields.values() : [], ' ', inner)}}`;
}

function printScalar(value: Value): string {
  if (value instanceof Struct) return value.text() ?? '';
  if (typeof value === 'number') return formatFloat(value, 'g');
  return value === null ? '<nil>' : String(value);
}

/** A value as Go's `%v` writes it. */
export const print = (value: Value): string =>
  typeof value === 'string' ? value : printWith(value, printScalar);

/** A value as an action writes it. */
export const printAction = (value: Value): string => (value === null ? '<no value>' : print(value));

/** Go's `Sprint`: a space stands between two values if neither is a string. */
export function printAll(values: readonly Value[]): string {
  const isSpaced = (index: number) =>
    index > 0 && typeof values[index] !== 'string' && typeof values[index - 1] !== 'string';
  return joinBounded(values.entries(), '', ([i, value]) => (isSpaced(i) ? ' ' : '') + print(value));
}
