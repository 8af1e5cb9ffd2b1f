import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ResponseReader } from './response-reader.ts';

/** What a reader makes of `text`, given in pieces of `size` bytes. */
function read(text, size = Infinity, method = 'GET') {
  const seen = { informed: [], status: 0, headers: [], body: '', rest: '' };
  const parts = {
    onInformation: ({ status }) => seen.informed.push(status),
    onHead: ({ status, headers }) => Object.assign(seen, { status, headers: [...headers] }),
    onData: (chunk) => (seen.body += chunk.toString('latin1')),
  };
  const reader = new ResponseReader(parts, method, 1000);
  for (let at = 0; at < text.length; at += size) {
    const chunk = Buffer.from(text.slice(at, at + size), 'latin1');
    seen.rest += chunk.toString('latin1', reader.read(chunk));
  }
  const { done, keptFor, trailers = [] } = reader;
  return { ...seen, done, keptFor, trailers: [...trailers] };
}

const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
const ONE = 'Content-Length: 1\r\n';

const VALID = [
  [`${OK}${ONE}\r\nab`, { body: 'a', rest: 'b', done: true, keptFor: Infinity }],
  ['HTTP/1.1 200\nContent-Length:1\n\na', { status: 200, body: 'a', done: true }],
  ['HTTP/1.0 200 OK\r\n\r\nall', { body: 'all', done: false, keptFor: 0 }],
  [`HTTP/1.0 200 OK\r\n${ONE}\r\na`, { done: true, keptFor: 0 }],
  [`HTTP/1.0 200 OK\r\nConnection: Keep-Alive\r\n${ONE}\r\na`, { keptFor: Infinity }],
  [`HTTP/2.0 200 OK\r\n${ONE}\r\na`, { status: 200, body: 'a', done: true }],
  [`HTTP/1.1 200 OK\0\r\r\n${ONE}\r\na`, { status: 200, body: 'a', done: true }],
  ['HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nall', { body: 'all', headers: [] }],
  [`HTTP/1.0 200 OK\r\nTransfer-Encoding: identity\r\n${ONE}\r\na`, { body: 'a', done: true }],
  [`${OK}Content-Length: 010\r\n\r\n`, { headers: [['Content-Length', '10']], done: false }],
  [`${OK}Connection: Close\r\n${ONE}\r\na`, { keptFor: 0 }],
  [`${OK}Keep-Alive: timeout=5, max=9\r\n${ONE}\r\na`, { keptFor: 5000 }],
  [`${OK}${ONE}${ONE}\r\na`, { headers: [['Content-Length', '1']], done: true }],
  [`${OK}A : b \r\n\tc\r\nBad Name: x\r\n y\r\n\r\n`, { headers: [['A', 'b c']] }],
  [`${OK}A: voil\xc3\xa0\r\n\r\n`, { headers: [['A', 'voilà']] }],
  [`HTTP/1.1 100 Continue\n\nHTTP/1.1 103 Hints\r\n\r\n${OK}\r\n`, { informed: [100, 103] }],
  [`HTTP/1.1 304 Same\r\n${ONE}\r\n`, { done: true, keptFor: Infinity }],
  [`HTTP/1.1 204 None\r\n${ONE}\r\n`, { done: true, keptFor: 0 }],
  [`${CHUNKED}1;x=y\r\na\r\n2 \nbc\n0\r\nT: v\r\n\r\n`, { body: 'abc', trailers: [['T', 'v']] }],
  [`${CHUNKED}1\r\na\r\n0\r\n`, { body: 'a', done: false }],
  [
    `${OK}${ONE}Transfer-Encoding: Chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n`,
    { headers: [['Transfer-Encoding', 'Chunked']], body: 'ab', done: true, keptFor: 0 },
  ],
];

test.for(VALID)('%j is read, whole or byte by byte', ([text, expected]) => {
  expect(read(text)).toMatchObject(expected);
  expect(read(text, 1)).toEqual(read(text));
});

test.for([CHUNKED, `${OK}${ONE}\r\n`])('%j has no body after HEAD', (text) => {
  expect(read(text, Infinity, 'HEAD')).toMatchObject({ done: true, keptFor: Infinity });
});

test.for([
  ['SSH-2.0-OpenSSH\r\n', 'status line'],
  ['\x15\x03\x03\x00\x02\x02\x32', 'status line'],
  [`${OK}no colon\r\nA: b\r\n\r\n`, 'header'],
  [`${OK}A: b\rC: d\r\n\r\n`, 'control character'],
  [`${OK}A: \0\r\n\r\n`, 'control character'],
  [`${OK}${ONE}Content-Length: 2\r\n\r\n`, 'Content-Length'],
  [`${OK}Content-Length: +1\r\n\r\n`, 'Content-Length'],
  [`${OK}Transfer-Encoding: gzip, chunked\r\n\r\n`, 'Transfer-Encoding'],
  [`${CHUNKED}0x1\r\n`, 'chunk size'],
  [`${CHUNKED}ffffffffffffffff\r\n`, 'chunk size'],
  [`${CHUNKED}1\r\nab\r\n`, 'end of a chunk'],
  [`${CHUNKED}${'0'.repeat(5000)}`, 'too long'],
  ['HTTP/1.1 100 Continue\r\n\r\n'.repeat(50), 'too long'],
])('case %# is refused with its cause', ([text, cause]) => {
  expect(() => read(text)).toThrow(cause);
});

test('any damage gives the same response or a clean error, however the bytes are cut up', () => {
  const outcome = (text, size) => {
    try {
      return read(text, size);
    } catch (error) {
      if (/^its? /.test(error.message)) return 'refused';
      throw error;
    }
  };
  const noise = fc.uint8Array({ maxLength: 8 }).map((bytes) => String.fromCharCode(...bytes));
  const sample = fc.constantFrom(...VALID.map(([text]) => text));
  const damage = fc.oneof(noise, fc.constantFrom('\r', '\n', ' ', ':', '\r\n', '\r\r\n'));
  fc.assert(
    fc.property(sample, damage, fc.nat(90), fc.nat(9), (text, inserted, at, size) => {
      const damaged = text.slice(0, at) + inserted + text.slice(at);
      expect(outcome(damaged, size + 1)).toEqual(outcome(damaged));
    }),
    { seed: 5, numRuns: 1000 },
  );
});
