import { expect, test } from 'vitest';
import { proxyFromEnvironment } from './index.ts';

const proxyFor = (host, env) =>
  proxyFromEnvironment({ HTTPS_PROXY: 'proxy.test:3128', ...env }).proxyFor(
    new URL(`https://${host}`),
  );

test.each([
  ['a.test', 'www.a.test', true],
  ['a.test', 'aa.test', false],
  ['.a.test', 'a.test', false],
  ['a.test', 'a.test.', true],
  ['A.test.', 'a.test', true],
  ['bücher.test', 'www.bücher.test', true],
  ['a.test:443', 'a.test:444', false],
  ['2001:DB8:0:0::1', '[2001:db8::1]', true],
  ['[2001:db8::1]:443', '[2001:db8::1]', true],
  ['10.0.0.0/8', 'a.test', false],
  ['10.0.0.0/33, a.test', 'a.test', true],
  ['0.1', '10.0.0.1', false],
  ['*', '10.0.0.1', true],
  [':443', 'a.test', false],
])('whether NO_PROXY=%s exempts %s: %s', (NO_PROXY, host, isExempt) => {
  expect(proxyFor(host, { NO_PROXY })?.host).toBe(isExempt ? undefined : 'proxy.test:3128');
});

test('a variable that names no proxy is named in the error, without its password', () => {
  expect(() => proxyFor('a.test', { HTTPS_PROXY: 'ftp://u:secret@a' })).toThrow(
    /^HTTPS_PROXY: a forward proxy needs a URL that starts with \S+ \S+ or \S+$/,
  );
});
