import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compilePattern } from '../../../../sdk/index.ts';
import { withoutLookahead, withPcreEnds } from './pcre.ts';

test.each([
  '/\\.(?!a-b).*',
  '\\.(?!ab\\/)',
  '^/(?!a|b(a|/)$)',
  '^/a(?!.+\\.b)[ab]+$',
  '^(?!/a[)|])',
])('%s fits the same texts without its lookahead', async (written) => {
  const { pattern, unless = '[^\\s\\S]' } = withoutLookahead(written);
  const [wanted, refused] = await Promise.all([pattern, unless].map(compilePattern));
  const pieces = fc.array(fc.constantFrom('/', '/.', '.', 'a', 'b', 'ab', 'a-b', ')'));
  const property = fc.property(pieces, (list) => {
    const text = list.join('');
    expect(wanted.test(text) && !refused.test(text)).toBe(RegExp(written).test(text));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each(['/(?!a|b)', '/(?!a)b', '^/(?!a)|b', '^/a*(?!a)b', '^/((?!a).)*$', '^/(?!a)?b'])(
  '%s is left for RE2 to refuse',
  (pattern) => expect(withoutLookahead(pattern)).toEqual({ pattern }),
);

test('groups after a lookahead keep their numbers', async () => {
  const pattern = await compilePattern(withoutLookahead('^/(?!(a|b)/)(.*)').pattern);
  expect(pattern.exec('/c').group(2)).toBe('c');
});

test('only a dollar sign that is an anchor also fits before a line feed', () => {
  expect(withPcreEnds('[$]\\$\\Q$\\E$')).toBe('[$]\\$\\Q$\\E(?:\\n?$)');
});
