import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigError, decodeText } from './index.ts';

const TEXT = '# 日本語 café 😀\r\nlocalhost {\n}';
const little = (text) => Buffer.from(text, 'utf16le');

test.for([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16LE', little(TEXT)],
  ['UTF-16LE with a mark', little(`\ufeff${TEXT}`)],
  ['UTF-16BE', little(TEXT).swap16()],
  ['UTF-16BE with a mark', little(`\ufeff${TEXT}`).swap16()],
])('%s gives the same text', ([, bytes]) => {
  expect(decodeText(bytes, 'file')).toBe(TEXT);
});

test.for([
  ['a code page', Buffer.from('one\ntwo\ncafé\n', 'latin1'), 'encoding is not UTF-8', 3],
  ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), 'UTF-32', 1],
  ['UTF-16 that was cut short', little('\ufeffa\nbc').subarray(0, -1), 'damaged', 2],
])('%s is refused with its cause and line', ([, bytes, cause, line]) => {
  expect(() => decodeText(bytes, 'file')).toThrow(
    expect.objectContaining({
      message: expect.stringContaining(cause),
      source: { file: 'file', line },
    }),
  );
});

test('any bytes give text without zeros, or a ConfigError', () => {
  const holds = (bytes) => {
    try {
      return !decodeText(bytes, 'file').includes('\0');
    } catch (error) {
      return error instanceof ConfigError;
    }
  };
  fc.assert(fc.property(fc.uint8Array(), holds), { seed: 1, numRuns: 500 });
});
