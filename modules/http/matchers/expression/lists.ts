// CEL's list extension, which the library lacks.
import {
  celFunc,
  celMethod,
  CelScalar,
  isCelList,
  listType,
  parse,
  plan,
  celEnv,
  type CelFunc,
  type CelList,
  type CelValue,
} from '@bufbuild/cel';
import { compare } from './ordering.ts';

const { DYN, INT } = CelScalar;
const LIST = listType(DYN);

/** A client may choose the size of a range, and finding duplicates takes quadratic time. */
const MOST_ITEMS = 1000;

function checkSize(size: bigint | number): void {
  if (size < 0 || size > MOST_ITEMS)
    throw new Error(`${size} is not from 0 to ${MOST_ITEMS} items`);
}

function range(size: bigint): bigint[] {
  checkSize(size);
  return Array.from({ length: Number(size) }, (_, index) => BigInt(index));
}

function slice(this: CelList, start: bigint, end: bigint): CelValue[] {
  if (start < 0 || start > end || end > this.size) {
    throw new Error(`a list of ${this.size} items has no slice from ${start} to ${end}`);
  }
  return [...this].slice(Number(start), Number(end));
}

function flatten(this: CelList, depth = 1n): CelValue[] {
  if (depth < 0) throw new Error('the depth must not be negative');
  return [...this].flatMap((item) =>
    depth > 0 && isCelList(item) ? flatten.call(item, depth - 1n) : [item],
  );
}

/** The library does not export its equality, but evaluates it. */
const isAmong = plan(celEnv(), parse('item in items'));

function distinct(this: CelList): CelValue[] {
  checkSize(this.size);
  const items: CelValue[] = [];
  for (const item of this) if (isAmong({ item, items }) !== true) items.push(item);
  return items;
}

function sortByKeys(this: CelList, keys: CelList = this): CelValue[] {
  return Array.from(this, (item, index) => ({ item, key: keys.get(index) }))
    .sort((a, b) => compare(a.key, b.key))
    .map(({ item }) => item);
}

function reverse(this: CelList): CelValue[] {
  return [...this].reverse();
}

export const lists: CelFunc[] = [
  celFunc('lists.range', [INT], LIST, range),
  celMethod('distinct', LIST, [], LIST, distinct),
  celMethod('flatten', LIST, [], LIST, flatten),
  celMethod('flatten', LIST, [INT], LIST, flatten),
  celMethod('reverse', LIST, [], LIST, reverse),
  celMethod('slice', LIST, [INT, INT], LIST, slice),
  celMethod('sort', LIST, [], LIST, sortByKeys),
  celMethod('@sortByKeys', LIST, [LIST], LIST, sortByKeys),
];
