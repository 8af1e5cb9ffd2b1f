import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startMatcher } from '../../../../test/kit/index.ts';
import { encodedGlob, glob } from './glob.ts';

test.for([
  [{ path: ['/private/*'] }, '/private%5csecret'],
  [{ path: ['/private/*'] }, '/private.%20/secret'],
  [{ path: ['/private/*'] }, '/x%5c..%5cprivate/secret'],
  [{ path: ['*.php'] }, '/a.php.'],
  [{ path: ['/private%2f*'] }, '/private%2e%5csecret'],
  [{ path_regexp: { pattern: '^/private/' } }, '/private.%5csecret'],
  [{ url_pattern: { pattern: '/private/*' } }, '/private%20/secret'],
])('%j matches %s on Windows only', async ([set, target]) => {
  await using matcher = await startMatcher(set);
  const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('linux');
  onTestFinished(() => platform.mockRestore());
  expect(await matcher.matches(target)).toBe(false);
  platform.mockReturnValue('win32');
  expect(await matcher.matches(target)).toBe(true);
});

test('a glob agrees with the regular expression that says the same', () => {
  const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  const property = fc.property(
    textOf('a', '/', '*', '?'),
    textOf('a', 'b', '/'),
    (pattern, path) => {
      const same = new RegExp(`^${pattern.replaceAll('?', '[^/]').replaceAll('*', '[^/]*')}$`);
      expect(glob(pattern)(path)).toBe(same.test(path));
      expect(encodedGlob(pattern)(path.replaceAll('a', '%61'))).toBe(same.test(path));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('any text, once escaped, is a glob that matches itself', () => {
  const property = fc.property(fc.string({ unit: 'binary-ascii' }), (written) => {
    const text = written.toLowerCase();
    return glob(text.replace(/[*?[\\%]/g, '\\$&'))(text);
  });
  fc.assert(property, { seed: 1 });
});

test('a glob with many stars gives its answer on a long path', () => {
  expect(glob('/*a*a*a*a*a*a*b')(`/${'a'.repeat(10_000)}`)).toBe(false);
});
