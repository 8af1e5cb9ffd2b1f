import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatProxyHeader, parseProxyHeader } from './proxy-protocol.ts';

const SIGNATURE = '0d0a0d0a000d0a515549540a';
const ends = (remoteAddress, localAddress, remotePort = 1000, localPort = 443) => ({
  remoteAddress,
  remotePort,
  localAddress,
  localPort,
});

test('headers are written as the specification has them', () => {
  const endpoints = ends('192.0.2.1', '192.0.2.2');
  expect(String(formatProxyHeader(1, endpoints))).toBe(
    'PROXY TCP4 192.0.2.1 192.0.2.2 1000 443\r\n',
  );
  expect(formatProxyHeader(2, endpoints).toHex()).toBe(
    `${SIGNATURE}2111000cc0000201c000020203e801bb`,
  );
  expect(String(formatProxyHeader(1, ends('', '')))).toBe('PROXY UNKNOWN\r\n');
  expect(formatProxyHeader(2).toHex()).toBe(`${SIGNATURE}20000000`);
});

test('a header that is written is read back, and no part of it is taken for the whole', () => {
  const address = fc.oneof(fc.ipV4(), fc.constantFrom('::1', '2001:db8::ff00:42:8329'));
  const port = fc.nat(65_535);
  const endpoints = fc.tuple(address, address, port, port).map((parts) => ends(...parts));
  const property = fc.property(fc.constantFrom(1, 2), endpoints, fc.nat(), (version, sent, cut) => {
    const header = formatProxyHeader(version, sent);
    const stream = Buffer.concat([header, Buffer.from('GET /')]);
    expect(parseProxyHeader(stream)).toEqual({ length: header.length, endpoints: sent });
    expect(parseProxyHeader(header.subarray(0, cut % header.length))).toBeUndefined();
  });
  fc.assert(property, { seed: 1 });
});

test('extensions after the addresses are part of the header', () => {
  const bytes = Buffer.from(`${SIGNATURE}21110010c0000201c000020203e801bb04000100`, 'hex');
  expect(parseProxyHeader(bytes)).toEqual({
    length: 32,
    endpoints: ends('192.0.2.1', '192.0.2.2'),
  });
});

test.each([
  'PROXY TCP4 ::1 ::1 1 2\r\n',
  'PROXY TCP4 1.2.3.4 1.2.3.4 1 65536\r\n',
  'PROXY TCP4 1.2.3.4 1.2.3.4 1\r\n',
  `PROXY ${'x'.repeat(101)}`,
])('%j is refused', (text) => {
  expect(() => parseProxyHeader(Buffer.from(text))).toThrow('the PROXY header');
});

test('any bytes give a header within them, a wish for more, or a named error', () => {
  const starts = ['', '50524f585920', SIGNATURE, `${SIGNATURE}211100`, `${SIGNATURE}212100`];
  const bytes = fc.uint8Array({ maxLength: 300, size: 'max' });
  const outcomeOf = (all) => {
    try {
      return (parseProxyHeader(all)?.length ?? 0) <= all.length;
    } catch (error) {
      return error.message.startsWith('the PROXY header');
    }
  };
  const property = fc.property(fc.constantFrom(...starts), bytes, (start, rest) =>
    outcomeOf(Buffer.concat([Buffer.from(start, 'hex'), rest])),
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});
