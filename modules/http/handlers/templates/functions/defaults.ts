// Choosing among values, and asking what they are.
import { anything, boolean, fixed, ofText, text, variadic } from '../values/callable.ts';
import { isTrue, Struct, typeName, unwrap, type Value } from '../values/value.ts';
import type { Functions } from './page.ts';

function kindOf(wrapped: Value): string {
  const value = unwrap(wrapped);
  if (value === null) return 'invalid';
  if (value instanceof Struct) return value.type.startsWith('*') ? 'ptr' : 'struct';
  if (Array.isArray(value)) return 'slice';
  return value instanceof Map ? 'map' : typeName(value);
}

/** All integers are one kind here, so each answers to both of the names that Go gives them. */
const isNamed = (name: string, actual: string) =>
  name === actual || (name === 'int64' && actual === 'int');

export const defaults: Functions = {
  default: variadic([anything], anything, (fallback, [given = null]) =>
    isTrue(given) ? given : fallback,
  ),
  empty: fixed([anything], (value) => !isTrue(value)),
  coalesce: variadic([], anything, (values) => values.find(isTrue) ?? null),
  all: variadic([], anything, (values) => values.every(isTrue)),
  any: variadic([], anything, (values) => values.some(isTrue)),
  ternary: fixed([anything, anything, boolean], (yes, no, holds) => (holds ? yes : no)),
  fail: ofText((message) => {
    throw new Error(message);
  }),
  typeOf: fixed([anything], typeName),
  typeIs: fixed([text, anything], (name, value) => isNamed(name, typeName(value))),
  typeIsLike: fixed([text, anything], (name, value) =>
    [name, `*${name}`].some((each) => isNamed(each, typeName(value))),
  ),
  kindOf: fixed([anything], kindOf),
  kindIs: fixed([text, anything], (name, value) => isNamed(name, kindOf(value))),
};
