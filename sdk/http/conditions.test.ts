import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRanges } from './conditions.ts';

test.for([
  ['bytes=2-4', [[2, 3]]],
  [
    'bytes=7-, -1',
    [
      [7, 3],
      [9, 1],
    ],
  ],
  ['bytes=-99', [[0, 10]]],
  ['bytes=8-99999999999999999999999', [[8, 2]]],
  ['bytes=50-,0-0', [[0, 1]]],
  ['bytes=-0', []],
  ['bytes=4-2', []],
  ['bytes=a-b', []],
  ['bytes=0-,0-', undefined],
  ['lines=1-2', []],
])('%s of ten bytes is %j', ([header, expected]) => {
  expect(parseRanges(header, 10)?.map(({ start, length }) => [start, length])).toEqual(expected);
});

test('whatever the header, ranges lie within the file and add up to no more than it', () => {
  const unit = fc.oneof(
    fc.constantFrom(...'0123456789--,, '),
    fc.string({ unit: 'binary', maxLength: 1 }),
  );
  const isWithin = (text, size) => {
    const ranges = parseRanges(`bytes=${text}`, size) ?? [];
    const total = ranges.reduce((sum, { length }) => sum + length, 0);
    return (
      total <= size &&
      ranges.every(({ start, length }) => start >= 0 && length > 0 && start + length <= size)
    );
  };
  fc.assert(fc.property(fc.string({ unit }), fc.nat(200), isWithin), { seed: 1, numRuns: 3000 });
});
