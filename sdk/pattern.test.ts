import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compilePattern, loadPatternCompiler, quotePattern, quoteReplacement } from './pattern.ts';

test.each([
  ['(a)(b)', 'xaby', '$2$1', 'xbay'],
  ['(?P<n>a)', 'a', '$n-${n}x-$nx-$1x-${1}x', 'a-ax---ax'],
  ['a', 'a', '$$1 $ $0 $9 ${', '$1 $ a  ${'],
  ['(a)|b', 'ab', '[$1]', '[a][]'],
  ['a*', 'baaac', '-', '-b-c-'],
  ['', 'é😀', '-', '-é-😀-'],
  ['(?i)\\A[[:alpha:]]\\pL\\z', 'Aé', 'ok', 'ok'],
  ['x', 'abc', '-', 'abc'],
])('%s in %s is replaced by %s as Go does it', async (source, text, template, expected) => {
  expect((await compilePattern(source)).replaceAll(text, template)).toBe(expected);
});

test('a match has its groups by number and by name', async () => {
  const match = (await compilePattern('(?<year>\\d+)-(x)?')).exec('in 2026-');
  expect(match.groups).toEqual(['2026-', '2026', '']);
  expect(['year', '1', 'constructor'].map((key) => match.group(key))).toEqual([
    '2026',
    '2026',
    undefined,
  ]);
});

test('a pattern that would backtrack for ever gives its answer', async () => {
  expect((await compilePattern('^(a+)+$')).test(`${'a'.repeat(5000)}!`)).toBe(false);
});

test('syntax that Go lacks is refused with the reason', async () => {
  await expect(compilePattern('(?=a)')).rejects.toThrow(/"\(\?=a\)" is not a regular expr.*: \w+/);
});

test('quoted text stands for itself', async () => {
  const compile = await loadPatternCompiler();
  const property = fc.property(fc.string({ minLength: 1 }), fc.string(), (text, other) => {
    expect(compile(quotePattern(text)).replaceAll(text, quoteReplacement(other))).toBe(other);
  });
  fc.assert(property, { seed: 1 });
});

test('a search of a huge text is stopped, and the pattern works again in the next turn', async () => {
  const pattern = await compilePattern('(a|b)*a([ab]{500})c');
  const huge = `${'ab'.repeat(10_000_000)}c`;
  const long = `${'a'.repeat(2000)}c`;
  const refusal = expect.objectContaining({ status: 503 });
  expect(() => pattern.exec(huge)).toThrow(refusal);
  expect(() => pattern.replaceAll(long, '')).toThrow(refusal);
  expect(pattern.test('ac')).toBe(false);
  await new Promise(setImmediate);
  expect(pattern.replaceAll(`x${long}x`, '-')).toBe('x-x');
});

test('matches are found from a position on, with what stands before it in sight', async () => {
  const pattern = await compilePattern('^a|\\bb');
  const places = (from) => pattern.findAll('aab b', from).map(({ index }) => index);
  expect([places(0), places(1), places(2)]).toEqual([[0, 4], [4], [4]]);
});
