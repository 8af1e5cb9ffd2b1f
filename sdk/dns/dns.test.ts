import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backend } from '../../test/support/backends.ts';
import { startMemoryZone } from '../../test/support/memory-zone.ts';
import {
  dnsResolver,
  findZone,
  parseRetryAfter,
  quoteTxt,
  relativeDnsName,
  unquoteTxt,
  webApi,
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

test.each([
  ['2', 2000],
  ['1.5', 1500],
  ['7, 7', 7000],
  ['Thu, 01 Jan 1970 00:00:00 GMT', 0],
  ['Thu, 01 Jan 2026 00:01:00 GMT', 60_000],
  ['Thursday, 01-Jan-26 00:01:00 GMT', 60_000],
  ['Thu Jan  1 00:01:00 2026', 60_000],
  ['1767225660', 30 * 86_400_000],
  ['9'.repeat(30), 30 * 86_400_000],
  ['-1', undefined],
  ['soon', undefined],
  [undefined, undefined],
])('Retry-After: %s asks for %s ms, in any time zone', (header, wait) => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.UTC(2026, 0) });
  vi.stubEnv('TZ', 'Asia/Tokyo');
  onTestFinished(() => void vi.useRealTimers().unstubAllEnvs());
  expect(parseRetryAfter(header)).toBe(wait);
});

test('a web API reads answers and labels bodies as fetch does', async () => {
  const packers = {
    gzip: gzipSync,
    deflate: deflateSync,
    br: brotliCompressSync,
    identity: String,
  };
  await using server = await backend(({ url, headers }, response) => {
    const coding = url.slice(1);
    response.setHeader('content-encoding', coding === 'huge' ? 'gzip' : coding);
    const text = `\ufeff${JSON.stringify(headers['content-type'])}`;
    response.end(packers[coding]?.(text) ?? gzipSync(Buffer.alloc(33 << 20), { level: 1 }));
  });
  const api = webApi({ name: 'Host', secrets: [] });
  const post = async (path, headers) =>
    api.json(
      await api.call(`http://${server.address}/${path}`, { method: 'post', body: 'a', headers }),
    );
  for (const coding of Object.keys(packers))
    expect(await post(coding)).toBe('text/plain;charset=UTF-8');
  expect(await post('gzip', { 'Content-Type': 'a/b' })).toBe('a/b');
  await expect(post('huge')).rejects.toThrow('its answer cannot be unpacked');
});
