import fc from 'fast-check';
import { expect, test } from 'vitest';
import { escapeGlob, nameMatcher } from './glob.ts';
import { pathRefusal, sitePath } from './site.ts';

test.for(['/a.txt::$DATA', '/SECRET~1.TXT', '/PROGRA~1/a', '/secret.', '/secret /a', '/a\0'])(
  'on Windows, %j is refused',
  (path) => expect(pathRefusal(sitePath(path, 'win32'), 'win32')).toBeDefined(),
);

test('on Windows, backslashes are separators and cannot leave the root', () => {
  expect(sitePath('/a\\..\\..\\b', 'win32')).toBe('/b');
  expect(pathRefusal('/~user/a.b', 'win32')).toBeUndefined();
});

test('a site path has no empty or dot segments', () => {
  const paths = fc.string({ unit: fc.constantFrom('/', '.', '..', 'a', '\n') });
  const isClean = (path) =>
    sitePath(path) === '/' || /^(\/(?!\.\.?(\/|$))[^/]+)+$/.test(sitePath(path));
  fc.assert(fc.property(paths, isClean), { seed: 1, numRuns: 2000 });
});

test.for([
  ['*.bak', 'a.b.bak', true],
  ['*.bak', 'a.bak2', false],
  ['a?c', 'aéc', true],
  ['[a-c]*[^0-9]', 'b1x', true],
  ['[a-c]*[^0-9]', 'b11', false],
  ['\\*', 'a', false],
  ['*a*a*a*a*a*b', 'a'.repeat(200), false],
])('the pattern %s on %s gives %s', ([pattern, name, expected]) => {
  expect(nameMatcher(pattern)(name)).toBe(expected);
});

test('an escaped name matches itself and nothing longer', () => {
  const unit = fc.oneof(
    fc.constantFrom(...'*?[]\\^-'),
    fc.string({ unit: 'binary', maxLength: 1 }),
  );
  const holds = (name) =>
    nameMatcher(escapeGlob(name))(name) && !nameMatcher(escapeGlob(name))(`${name}x`);
  fc.assert(fc.property(fc.string({ unit }), holds), { seed: 1, numRuns: 1000 });
});
