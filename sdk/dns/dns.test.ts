import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startMemoryZone } from '../../test/support/memory-zone.ts';
import {
  dnsResolver,
  findZone,
  parseRetryAfter,
  quoteTxt,
  relativeDnsName,
  unquoteTxt,
} from '../index.ts';

test('any text survives quoting, in either radix', () => {
  const texts = fc.oneof(
    fc.string({ unit: 'grapheme', size: 'large' }),
    fc.string({ unit: fc.constantFrom(...'"\\ 01') }),
  );
  const survives = (text, radix) => unquoteTxt(quoteTxt(text, radix), radix) === text;
  fc.assert(fc.property(texts, fc.constantFrom(8, 10), survives), { seed: 1 });
  expect([quoteTxt('é"'), quoteTxt('é', 8)]).toEqual([
    String.raw`"\195\169\""`,
    String.raw`"\303\251"`,
  ]);
});

test('a name is relative only to its own zone', () => {
  expect(['A.b.test.', 'b.test'].map((name) => relativeDnsName(name, 'b.test'))).toEqual([
    'a',
    '@',
  ]);
  expect(() => relativeDnsName('ab.test', 'b.test')).toThrow('not in the zone');
});

test('the zone of a name is found, also past an alias of the top', async () => {
  await using zone = await startMemoryZone('example.test', [
    { name: 'www.example.test', type: 'CNAME', data: 'example.test' },
  ]);
  const resolver = await dnsResolver([zone.server]);
  expect(await findZone('_a.WWW.example.test.', resolver)).toBe('example.test');
  await expect(findZone('other.test', resolver)).rejects.toThrow(
    'cannot find the zone of other.test',
  );
});

test('Retry-After is read as seconds or as a date', () => {
  expect(['2', 'Thu, 01 Jan 1970 00:00:00 GMT', 'soon', undefined].map(parseRetryAfter)).toEqual([
    2000,
    0,
    undefined,
    undefined,
  ]);
});
