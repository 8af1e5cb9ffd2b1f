import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseHttpDate, parseRanges } from './conditions.ts';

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

test("a date is read in HTTP's three forms, and in no other", () => {
  const right = [
    'Mon, 08 Aug 2050 02:01:18 GMT',
    'Monday, 08-Aug-50 02:01:18 gmt',
    'Mon Aug  8 02:01:18 2050',
  ];
  const wrong = ['Mon 08 Aug 2050 02:01:18 GMT', 'Mon, 08-Aug-2050 02:01:18 GMT', '0', ''];
  expect(right.map(parseHttpDate)).toEqual(Array(3).fill(Date.UTC(2050, 7, 8, 2, 1, 18)));
  expect(wrong.map(parseHttpDate)).toEqual(Array(4).fill(NaN));
});
