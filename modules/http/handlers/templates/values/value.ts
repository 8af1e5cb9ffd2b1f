import { bytesFromText } from '../../../../../sdk/index.ts';
import type { Callable } from './callable.ts';

/**
 * What templates work with: Go's integers are bigints, its floats numbers, and its nil null. None of
 * these is ever read by property, so a template cannot get at JavaScript's own objects.
 */
export type Value = null | boolean | bigint | number | string | Value[] | Dict | Struct;

export type Dict = Map<string, Value>;

/** A value of a Go type with fields or methods. Made by `defineType`. */
export abstract class Struct {
  abstract readonly type: string;
  /** A field's value or a method; undefined if there is none of that name. */
  abstract member(name: string): Value | Callable | undefined;
  /** What its `String` method gives, if it has one. */
  abstract text(): string | undefined;
  /** The number or map that a type such as `time.Month` or `http.Header` stands for. */
  abstract underlying(): Value | undefined;
  /** What stands for it in JSON. */
  abstract data(): Value;
}

/** A map whose values have one type, so that a missing key gives that type's zero. */
export class TypedDict extends Map<string, Value> {
  readonly zero: '' | [];

  constructor(entries: Iterable<readonly [string, Value]>, zero: '' | []) {
    super(entries);
    this.zero = zero;
  }
}

export const entryOf = (dict: Dict, key: string): Value =>
  dict.get(key) ?? (dict instanceof TypedDict ? dict.zero : null);

export const unwrap = (value: Value): Value =>
  value instanceof Struct ? (value.underlying() ?? value) : value;

const stringLists = new WeakSet<Value[]>();

/** Marks a list as Go's `[]string`, which shows only in its type's name. */
export function stringList(items: string[]): Value[] {
  stringLists.add(items);
  return items;
}

export function typeName(value: Value): string {
  if (value === null) return '<nil>';
  if (value instanceof Struct) return value.type;
  if (Array.isArray(value)) return stringLists.has(value) ? '[]string' : '[]interface {}';
  if (value instanceof TypedDict) return `map[string]${value.zero === '' ? '' : '[]'}string`;
  if (value instanceof Map) return 'map[string]interface {}';
  if (typeof value === 'bigint') return 'int';
  if (typeof value === 'number') return 'float64';
  return typeof value === 'boolean' ? 'bool' : 'string';
}

/** Go's rule: false, zero, nil and whatever is empty are false. */
export function isTrue(wrapped: Value): boolean {
  const value = unwrap(wrapped);
  if (Array.isArray(value)) return value.length > 0;
  if (value instanceof Map) return value.size > 0;
  return typeof value === 'number' ? value !== 0 : Boolean(value);
}

const BEYOND_PLAIN_ORDER = /[\ud800-\uffff]/;

/** By bytes, as Go does. */
export function compareText(a: string, b: string): number {
  if (BEYOND_PLAIN_ORDER.test(a + b)) [a, b] = [bytesFromText(a), bytesFromText(b)];
  return a < b ? -1 : Number(a > b);
}

export const sortedEntries = (dict: Dict): [string, Value][] =>
  [...dict].sort(([a], [b]) => compareText(a, b));

/** Wraps around like Go's int64. */
export const int64 = (value: bigint): bigint => BigInt.asIntN(64, value);
