import { checkSize, MOST_ITEMS } from '../limits.ts';
import { anything, dict, fixed, integer, list, text, variadic } from '../values/callable.ts';
import { print } from '../values/print.ts';
import {
  entryOf,
  isTrue,
  sortedEntries,
  stringList,
  Struct,
  type Dict,
  type Value,
} from '../values/value.ts';
import type { Functions } from './page.ts';

function deepEqual(a: Value | undefined, b: Value | undefined): boolean {
  if (a === b) return true;
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, index) => deepEqual(item, b[index]));
  }
  if (a instanceof Map && b instanceof Map) {
    return a.size === b.size && a.entries().every(([key, item]) => deepEqual(item, b.get(key)));
  }
  return (
    a instanceof Struct && b instanceof Struct && a.type === b.type && deepEqual(a.data(), b.data())
  );
}

function deepCopy(value: Value): Value {
  if (Array.isArray(value)) return value.map(deepCopy);
  if (!(value instanceof Map)) return value;
  return new Map(value.entries().map(([key, item]) => [key, deepCopy(item)]));
}

const includes = (items: Value[], wanted: Value) => items.some((item) => deepEqual(item, wanted));

function unique(items: Value[]): Value[] {
  const compounds: Value[] = [];
  return [...new Set(items)].filter(
    (item) => typeof item !== 'object' || (!includes(compounds, item) && compounds.push(item)),
  );
}

function concat(lists: Value[][]): Value[] {
  checkSize(
    lists.reduce((sum, { length }) => sum + length, 0),
    MOST_ITEMS,
  );
  return lists.flat();
}

function chunk(size: number, items: Value[]): Value[][] {
  if (size < 1) throw new Error('the size must be at least 1');
  const length = Math.ceil(items.length / size);
  return Array.from({ length }, (_, index) => items.slice(index * size, (index + 1) * size));
}

function fromPairs(values: Value[]): Dict {
  return new Map(chunk(2, values).map(([key = null, item = '']) => [print(key), item]));
}

function merge(target: Dict, source: Dict, overwrites: boolean): Dict {
  for (const [key, item] of source) {
    const old = target.get(key) ?? null;
    if (old instanceof Map && item instanceof Map) merge(old, item, overwrites);
    else if (overwrites || !isTrue(old)) target.set(key, item);
  }
  return target;
}

const merger = (overwrites: boolean) =>
  variadic([dict], dict, (target, sources) =>
    sources.reduce((a, b) => merge(a, b, overwrites), target),
  );

const keeping = (named: boolean) =>
  variadic(
    [dict],
    text,
    (map, keys) => new Map([...map].filter(([key]) => keys.includes(key) === named)),
  );

function dig(values: Value[]): Value {
  const [fallback = null, map = null] = values.slice(-2);
  if (values.length < 3) throw new Error('a key, a default and a map are needed');
  let found: Value | undefined = map;
  for (const key of values.slice(0, -2)) {
    found = dict(found).get(text(key));
    if (found === undefined) return fallback;
  }
  return found;
}

const makeList = variadic([], anything, (items) => items);
const append = fixed([list, anything], (items, item) => [...items, item]);

export const collections: Functions = {
  list: makeList,
  tuple: makeList,
  first: fixed([list], (items) => items[0] ?? null),
  last: fixed([list], (items) => items.at(-1) ?? null),
  rest: fixed([list], (items) => items.slice(1)),
  initial: fixed([list], (items) => items.slice(0, -1)),
  append,
  push: append,
  prepend: fixed([list, anything], (items, item) => [item, ...items]),
  concat: variadic([], list, concat),
  reverse: fixed([list], (items) => items.toReversed()),
  uniq: fixed([list], unique),
  without: variadic([list], anything, (items, unwanted) =>
    items.filter((item) => !includes(unwanted, item)),
  ),
  has: fixed([anything, anything], (item, items) => items !== null && includes(list(items), item)),
  compact: fixed([list], (items) => items.filter(isTrue)),
  chunk: fixed([integer, list], chunk),

  dict: variadic([], anything, fromPairs),
  get: fixed([dict, text], (map, key) => (map.has(key) ? entryOf(map, key) : '')),
  set: fixed([dict, text, anything], (map, key, item) => map.set(key, item)),
  unset: fixed([dict, text], (map, key) => {
    map.delete(key);
    return map;
  }),
  hasKey: fixed([dict, text], (map, key) => map.has(key)),
  pluck: variadic([text], dict, (key, maps) =>
    maps.filter((map) => map.has(key)).map((map) => entryOf(map, key)),
  ),
  keys: variadic([], dict, (maps) => stringList(maps.flatMap(sortedEntries).map(([key]) => key))),
  values: fixed([dict], (map) => sortedEntries(map).map(([, item]) => item)),
  pick: keeping(true),
  omit: keeping(false),
  merge: merger(false),
  mergeOverwrite: merger(true),
  dig: variadic([], anything, dig),
  deepCopy: fixed([anything], deepCopy),
  deepEqual: fixed([anything, anything], deepEqual),
};
