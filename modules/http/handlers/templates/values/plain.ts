// Between the values of templates and the plain data of plugins, parsers and other engines.
import { decode } from '../text.ts';
import { millisecondsOf, momentAt, timeType } from './time.ts';
import { Struct, type Value } from './value.ts';
import { UTC } from './zones.ts';

/**
 * Copies data. Whole numbers become integers, unless all `numbers` are floats as in Go's JSON.
 * `structOf` knows the objects that stand for a value.
 */
export function fromPlain(
  plain: unknown,
  numbers: 'mixed' | 'floats' = 'mixed',
  structOf?: (object: object) => Struct | undefined,
): Value {
  if (typeof plain === 'number') {
    return numbers === 'mixed' && Number.isSafeInteger(plain) ? BigInt(plain) : plain;
  }
  if (typeof plain === 'string' || typeof plain === 'boolean' || typeof plain === 'bigint')
    return plain;
  if (typeof plain !== 'object' || plain === null) return null;
  const struct = structOf?.(plain);
  if (struct) return struct;
  if (plain instanceof String) return String(plain);
  if (plain instanceof Date) return timeType.make(momentAt(plain.getTime(), UTC));
  if (plain instanceof Uint8Array) return decode(plain);
  if (Array.isArray(plain)) return plain.map((each) => fromPlain(each, numbers, structOf));
  const entries = plain instanceof Map ? [...plain] : Object.entries(plain);
  return new Map(entries.map(([key, each]) => [String(key), fromPlain(each, numbers, structOf)]));
}

function structData(struct: Struct): unknown {
  const moment = timeType.stateOf(struct);
  return moment ? new Date(millisecondsOf(moment)) : toPlain(struct.data());
}

export function toPlain(value: Value, ofStruct = structData): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (value instanceof Struct) return ofStruct(value);
  if (Array.isArray(value)) return value.map((each) => toPlain(each, ofStruct));
  if (!(value instanceof Map)) return value;
  return Object.fromEntries([...value].map(([key, each]) => [key, toPlain(each, ofStruct)]));
}
