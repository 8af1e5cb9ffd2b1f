// Generates what a client might send on one connection: a few requests, some of them damaged.
import fc from 'fast-check';

/** Ends every stream, so that a reader shows where it thinks the next request starts. */
export const LAST = 'GET /last HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n';

const mostly = (usual, ...others) =>
  fc.oneof({ weight: 6, arbitrary: fc.constant(usual) }, fc.constantFrom(...others));

const INNER = 'GET /inner HTTP/1.1\r\nHost: a\r\n\r\n';
const data = fc.constantFrom('a', 'hello', '\r\n', '0\r\n\r\n', '\0\xff', INNER);
const lineEnd = fc.oneof({ weight: 40, arbitrary: fc.constant('\r\n') }, fc.constant('\n'));

const header = fc.constantFrom(
  'X: 1',
  'x:2',
  'X:\t a  b \t',
  'X:',
  'X: caf\xc3\xa9 \xa0',
  'X: 1\r\n 2',
  'X-Content-Length: 3',
  'Connection: keep-alive',
  'Connection: Content-Length, x',
);

const chunk = fc
  .tuple(data, mostly('', '0', '000'), mostly('', ' ', ';a', ';a=b', ';a="b c"', '; a'))
  .map(([text, zeros, rest]) => `${zeros}${text.length.toString(16)}${rest}\r\n${text}\r\n`);

const chunks = fc
  .tuple(fc.array(chunk, { maxLength: 3 }), mostly('', 'T: 1\r\n', 'T: 1\r\nU:\r\n'))
  .map(([parts, trailers]) => `${parts.join('')}0\r\n${trailers}\r\n`);

const lengthName = mostly('Content-Length: ', 'content-length:', 'CONTENT-LENGTH: \t00');
const coding = mostly('Transfer-Encoding: chunked', 'transfer-encoding:Chunked ');

const framed = fc.oneof(
  fc.constant({ lines: [], body: '' }),
  fc.tuple(lengthName, data, mostly(1, 2)).map(([name, body, times]) => ({
    lines: Array(times).fill(name + body.length),
    body,
  })),
  fc.tuple(coding, chunks, mostly([], ['Content-Length: 3'])).map(([line, body, more]) => ({
    lines: [line, ...more],
    body,
  })),
);

const request = fc
  .record({
    method: mostly('POST', 'GET', 'PUT', 'LIST', 'get'),
    target: mostly('/a', '/', '/a%20b?c=d', '/\xc3\xa9?\xe9', 'http://b/c', '/a"<b>'),
    version: mostly('HTTP/1.1', 'HTTP/1.0', 'HTTP/1.2'),
    headers: fc.array(header, { maxLength: 3 }),
    framed,
    ends: fc.oneof(
      fc.array(lineEnd, { minLength: 8 }),
      fc.constant([]),
      mostly([], Array(8).fill('\n')),
    ),
    gap: mostly('', '\r\n'),
  })
  .map(({ method, target, version, headers, framed: { lines, body }, ends, gap }) => {
    const head = [`${method} ${target} ${version}`, 'Host: a', ...headers, ...lines, ''];
    return head.map((line, index) => line + (ends[index] ?? '\r\n')).join('') + body + gap;
  });

const damage = fc.record({
  at: fc.noBias(fc.nat(1000)),
  removed: mostly(0, 1, 1, 2, 5),
  inserted: fc.oneof(
    fc.constantFrom('', '\r', '\n', '\r\n', ' ', '\t', ':', ';', ',', '"', '0', '1', 'f', '-', '+'),
    fc.constantFrom('\r\n ', '\r\n\r\n', '\r\nContent-Length: 1', '\r\nTransfer-Encoding: chunked'),
    fc.nat({ max: 255 }).map((code) => String.fromCharCode(code)),
  ),
});

/** The bytes of one connection, with one byte in each character. */
export const streams = fc
  .tuple(fc.array(request, { minLength: 1, maxLength: 2 }), fc.array(damage, { maxLength: 2 }))
  .map(([requests, damages]) => {
    let text = requests.join('');
    for (const { at, removed, inserted } of damages) {
      const place = at % text.length;
      text = text.slice(0, place) + inserted + text.slice(place + removed);
    }
    return text + LAST;
  });
