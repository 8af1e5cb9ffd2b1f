import { expect, test } from 'vitest';
import { didYouMean } from './errors.ts';

test.each([
  ['stmap', 'did you mean "stamp"?'],
  ['mapp', 'did you mean "map"?'],
  ['ROOT', 'did you mean "root"?'],
  ['unrelated', undefined],
])('the nearest name to %j is suggested, if one is near', (word, hint) => {
  expect(didYouMean(word, ['map', 'root', 'stamp'])).toBe(hint);
});
