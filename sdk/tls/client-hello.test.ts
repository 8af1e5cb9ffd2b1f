import fc from 'fast-check';
import { expect, test } from 'vitest';
import { captureHello } from '../../test/support/certificates.ts';
import { parseClientHello } from './client-hello.ts';

const bytes = await captureHello('Example.COM', { ALPNProtocols: ['h2', 'http/1.1'] });
const expected = { serverName: 'example.com', alpn: ['h2', 'http/1.1'] };
const options = { seed: 1, numRuns: 500 };

test('a ClientHello gives its name, protocols and algorithms', async () => {
  const hello = parseClientHello(bytes);
  expect(hello).toMatchObject(expected);
  expect(hello.cipherSuites).toContain(0x1301);
  expect(hello.signatureSchemes).toContain(0x0403);
  expect(parseClientHello(await captureHello(''))).toMatchObject({ serverName: '', alpn: [] });
});

test('it is the same however it is split into records, and incomplete until the last byte', () => {
  const split = (size, cut) => {
    const records = [];
    for (let at = 5; at < bytes.length; at += size) {
      const part = bytes.subarray(at, at + size);
      records.push(Uint8Array.of(22, 3, 1, part.length >> 8, part.length), part);
    }
    const whole = Buffer.concat(records);
    expect(parseClientHello(whole)).toMatchObject(expected);
    expect(parseClientHello(whole.subarray(0, cut % whole.length))).toBeUndefined();
  };
  fc.assert(fc.property(fc.integer({ min: 2, max: 600 }), fc.nat(), split), {
    ...options,
    numRuns: 50,
  });
});

test.each([
  ['plain HTTP', Buffer.from('G'), 'not TLS'],
  ['an empty record', Uint8Array.of(22, 3, 1, 0, 0), 'malformed records'],
  ['another message', Uint8Array.of(22, 3, 1, 0, 4, 2, 0, 0, 9), 'no ClientHello'],
  ['a huge message', Uint8Array.of(22, 3, 1, 0, 4, 1, 1, 0, 0), 'too long'],
  [
    'a NUL in the name',
    Buffer.from(bytes.toString('latin1').replace('.COM', '\0COM'), 'latin1'),
    'server name',
  ],
])('%s is refused at once', (_, input, message) => {
  expect(() => parseClientHello(input)).toThrow(message);
});

test('damaged and arbitrary bytes give a hello, a wait, or an error of its own', () => {
  const damaged = fc
    .array(fc.tuple(fc.nat(300), fc.nat(255)), { maxLength: 6 })
    .map((changes) =>
      changes.reduce((copy, [at, value]) => copy.with(at, value), new Uint8Array(bytes)),
    );
  const outcome = (input) => {
    try {
      return /^[!-~]*$/.test(parseClientHello(input)?.serverName ?? '');
    } catch (error) {
      return /ClientHello|TLS/.test(error.message);
    }
  };
  fc.assert(fc.property(fc.oneof(damaged, fc.uint8Array()), outcome), options);
});
