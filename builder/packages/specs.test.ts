import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigError } from '../../sdk/index.ts';
import { parseEmbed } from './embeds.ts';
import { parseSpec } from './specs.ts';

const CWD = '/home/me/site';

test.for([
  ['stamp', { name: 'stamp' }],
  ['@org/stamp@1.2.3', { name: '@org/stamp', range: '1.2.3' }],
  ['stamp@>=1.0.0 <=2', { name: 'stamp', range: '>=1.0.0 <=2' }],
  ['stamp@next', { name: 'stamp', range: 'next' }],
  ['@org/stamp=../stamp', { name: '@org/stamp', source: 'file:../stamp' }],
  ['@org/stamp@1.0.0=/home/me/a=b', { name: '@org/stamp', range: '1.0.0', source: 'file:../a=b' }],
  ['stamp=plugins/stamp', { name: 'stamp', source: 'file:plugins/stamp' }],
  ['stamp=npm:@org/fork@^2', { name: 'stamp', source: 'npm:@org/fork', range: '^2' }],
  ['stamp=2.0.0', { name: 'stamp', range: '2.0.0' }],
  ['./stamp', { source: 'file:stamp' }],
  ['stamp-1.0.0.tgz', { source: 'file:stamp-1.0.0.tgz' }],
  ['https://example.test/a.tgz?v=1', { source: 'https://example.test/a.tgz?v=1' }],
  ['git+file:///home/me/repo#v1', { source: 'git+file:../repo', range: 'v1' }],
  ['git+https://example.test/a.git', { source: 'git+https://example.test/a.git' }],
  ['github:org/stamp#main', { source: 'git+https://github.com/org/stamp.git', range: 'main' }],
  ['git@github.com:org/stamp.git', { source: 'git+ssh://git@github.com/org/stamp.git' }],
  ['@tsddy/dns-desec', { name: '@tsddy/dns-desec', source: 'first-party' }],
])('%s is understood', ([text, wanted]) => {
  expect(parseSpec(text, CWD)).toEqual(wanted);
});

test.for(['', 'stamp=', '=../stamp', 'two words', 'stamp@ftp://example.test/a'])(
  '"%s" is refused',
  (text) => {
    expect(() => parseSpec(text, CWD)).toThrow(`cannot read "${text}"`);
  },
);

test('any text gives a name or a source, or a plain error', () => {
  const isHandled = (text) => {
    try {
      const { name, source } = parseSpec(text, CWD);
      return Boolean(name ?? source);
    } catch (error) {
      return error instanceof ConfigError;
    }
  };
  const texts = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'@=/.:#<a1') }),
  );
  fc.assert(fc.property(texts, isHandled), { seed: 1, numRuns: 500 });
});

test.for([
  ['www', { alias: '', source: 'file:www' }],
  ['docs:./site', { alias: 'docs', source: 'file:site' }],
  ['../a/b/:/home/me/site/c', { alias: 'a/b', source: 'file:c' }],
])('--embed %s is understood', ([text, embed]) => {
  expect(parseEmbed(text, CWD)).toEqual(embed);
});

test.for([
  ['github:org/repo#v1::path:plugins/a', '#::path:plugins/a', 'v1'],
  ['github:org/repo#v1&path:/plugins/a/', '#::path:plugins/a', 'v1'],
  ['git+https://github.com/org/repo.git#path:a', '#::path:a', undefined],
  ['github:org/repo#::path:.', '', undefined],
])('%s names a subfolder', ([text, fragment, range]) => {
  const source = `git+https://github.com/org/repo.git${fragment}`;
  expect(parseSpec(text, '/work')).toEqual({ source, range });
});

test.for([
  ['github:org/repo#path:a/../../b', 'lies outside the repository'],
  ['https://a.test/a.tgz#path:a', 'only a git URL can name a subfolder'],
])('the subfolder of %s is refused', ([text, message]) => {
  expect(() => parseSpec(text, '/work')).toThrow(message);
});
