import { setImmediate, setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dial, exchange, serveWith } from '../../../../test/support/sites.ts';

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
const untilClosed = (response) => new Promise((resolve) => response.onClose(resolve));

test('pipelined requests are served one after the other', async () => {
  const steps = [];
  await using server = await serveWith(async ({ path }, response) => {
    steps.push(`begin ${path}`);
    await setImmediate();
    steps.push(`end ${path}`);
    response.end(path);
  });
  using wire = await dial(server.port);
  wire.write(get('/1') + get('/2'));
  await expect.poll(() => wire.received).toMatch(/\n\/1HTTP.*\n\/2$/s);
  expect(steps).toEqual(['begin /1', 'end /1', 'begin /2', 'end /2']);
});

test('a long pipeline of quick requests is answered whole', async () => {
  await using server = await serveWith((_, response) => response.end('ok'));
  using wire = await dial(server.port);
  wire.write(get('/').repeat(6000));
  await expect.poll(() => wire.received.split('200 OK').length - 1).toBe(6000);
});

test('a connection whose requests wait is not read further', async () => {
  let reached = 0;
  await using server = await serveWith((_, response) => (reached++, untilClosed(response)));
  using wire = await dial(server.port);
  const block = get('/').repeat(4000);
  let sent = 0;
  const hasLeft = () =>
    Promise.race([
      new Promise((done) => wire.socket.write(block, () => done(true))),
      setTimeout(300),
    ]);
  while (sent < 2 ** 26 && (await hasLeft())) sent += block.length;
  expect([sent < 2 ** 24, reached]).toEqual([true, 1]);
  // The server can stop only if it notices this.
  wire.socket.resetAndDestroy();
});

test('a client that has closed its sending side gets its whole answer', async () => {
  await using server = await serveWith((_, response) => response.end(Buffer.alloc(20e6, 'x')));
  using wire = await dial(server.port);
  wire.socket.end(get('/'));
  expect((await wire.closed).split('\r\n\r\n')[1].length).toBe(20e6);
});

test('a client that leaves while nothing is written is noticed', async () => {
  const closed = Promise.withResolvers();
  await using server = await serveWith((_, response) => untilClosed(response).then(closed.resolve));
  using wire = await dial(server.port);
  wire.socket.end(get('/'));
  expect(await closed.promise).toBe(false);
});

describe('on the wire', () => {
  const reached = [];
  let server;
  beforeAll(async () => {
    server = await serveWith(async (request, response) => {
      const { path, method, host, uri, headers } = request;
      reached.push(path);
      if (path === '/unread') return response.end('unread');
      if (path === '/stream') return void response.write('part');
      const body = await request.bytes(1000);
      if (path !== '/switch')
        return response.end(`[${method} ${host} ${uri} ${headers.getAll('x')} ${body}]`);
      const stream = response.upgrade();
      stream.write(`${body}+`);
      stream.pipe(stream);
    });
  });
  afterAll(() => server.stop());

  const LAST = 'GET /last HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n';
  const post = (headers, body = '', path = '/') =>
    `POST ${path} HTTP/1.1\r\nHost: a\r\n${headers}\r\n\r\n${body}`;
  const chunked = (body) => post('Transfer-Encoding: chunked', body);
  const answersTo = async (text) =>
    (await exchange(server.port, text + LAST)).match(/\[.*?\]|unread/g);

  test.for([
    ['bare line feeds', 'POST / HTTP/1.1\nHost: a\nContent-Length: 2\n\nhi', '[POST a /  hi]'],
    ['a method in lower case', 'get / HTTP/1.1\r\nHost: a\r\n\r\n', '[get a /  ]'],
    ['a later minor version', 'GET / HTTP/1.2\r\nHost: a\r\n\r\n', '[GET a /  ]'],
    ['a folded header', post('X: 1\r\n 2\r\n\t3'), '[POST a / 1 2 3 ]'],
    ['one length twice', post('Content-Length: 2\r\nContent-Length: 2', 'hi'), '[POST a /  hi]'],
    ['a line end after a body', post('Content-Length: 2', 'hi\r\n'), '[POST a /  hi]'],
    ['chunk extensions', chunked('2;a="b;\\""\r\nhi\r\n0 \r\n\r\n'), '[POST a /  hi]'],
    ['an absolute target', 'GET https://b:1/c?q HTTP/1.1\r\nHost: a\r\n\r\n', '[GET b:1 /c?q  ]'],
    ['HTTP/1.0 with keep-alive', 'GET / HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n', '[GET  /  ]'],
    ['an empty expectation', post('Expect:\r\nContent-Length: 2', 'hi'), '[POST a /  hi]'],
    ['one expectation twice', post('Expect: 100-continue, 100-Continue'), '[POST a /  ]'],
    ['a declined upgrade', post('Connection: Upgrade\r\nUpgrade: h2c'), '[POST a /  ]'],
    [
      'a body that nobody reads',
      post('Content-Length: 200000', get('/').padEnd(2e5), '/unread'),
      'unread',
    ],
  ])('%s is served, and so is the next request', async ([, text, answer]) => {
    expect(await answersTo(text)).toEqual([answer, '[GET a /last  ]']);
  });

  test.for([
    ['HTTP/1.0', 'GET / HTTP/1.0\r\n\r\n'],
    ['Connection: close', post('Connection: x, Close')],
    ['mixed line ends', 'GET / HTTP/1.1\r\nHost: a\n\n'],
    ['a declined CONNECT', 'CONNECT b:1 HTTP/1.1\r\nHost: b:1\r\n\r\n'],
    ['a long body that nobody reads', post('Content-Length: 300000', '', '/unread')],
    [
      'a body that was never asked for',
      post('Content-Length: 99\r\nExpect: 100-continue', '', '/unread'),
    ],
  ])('after %s the connection is closed', async ([, text]) => {
    const received = await exchange(server.port, text + LAST);
    expect(received).toMatch(/^HTTP\/1.. 200.*\r\nConnection: close\r\n/s);
    expect(received).not.toContain('/last');
  });

  test.for([
    [400, 'malformed Content-Length', post('Content-Length: 1\r\nContent-Length: 2')],
    [400, 'malformed Content-Length', post('Content-Length: +5')],
    [400, 'malformed Content-Length', post('Content-Length: 5, 5')],
    [400, 'malformed Content-Length', post('Content-Length: 99999999999999999999')],
    [400, 'both', post('Content-Length: 5\r\nTransfer-Encoding: chunked', '0\r\n\r\n')],
    [501, 'Transfer-Encoding', post('Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked')],
    [501, 'Transfer-Encoding', post('Transfer-Encoding: gzip, chunked')],
    [501, 'Transfer-Encoding', post('Transfer-Encoding: xchunked')],
    [400, 'malformed header', post('Transfer-Encoding : chunked')],
    [400, 'folded', post('X: 1\r\n Transfer-Encoding: chunked')],
    [400, 'folded', post('Content-Length:\r\n 2')],
    [400, 'bare line feed', post('X: 1\nContent-Length: 2')],
    [400, 'bare line feed', post('Content-Length: 2\nX: 1')],
    [400, 'control character', post('X: 1\rContent-Length: 2')],
    [400, 'control character', post('X: \0')],
    [400, 'more than one Host', post('Host: b')],
    [400, 'no Host', 'GET http://a/ HTTP/1.1\r\n\r\n'],
    [400, 'chunks', 'POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'],
    [400, 'bare line feed', chunked('2\nhi\r\n0\r\n\r\n')],
    [400, 'bare line feed', chunked('2\r\nhi\r\n0\r\n\n')],
    [400, 'end of a chunk', chunked('1\r\nhi\r\n0\r\n\r\n')],
    [400, 'chunk size', chunked('0x2\r\nhi\r\n0\r\n\r\n')],
    [400, 'chunk size', chunked('2;a="\r\nhi\r\n0\r\n\r\n')],
    [400, 'chunk size', chunked(`1;${'x'.repeat(4000)}\r\na\r\n`.repeat(5))],
    [400, 'request line', 'GET  / HTTP/1.1\r\nHost: a\r\n\r\n'],
    [417, 'expectation', post('Expect: more')],
    [431, 'over 10000 headers', post('X:\r\n'.repeat(10_000).trim())],
    [505, 'version', 'GET / HTTP/2.0\r\nHost: a\r\n\r\n'],
  ])('case %# gets %i for "%s", and nothing reaches a handler', async ([status, cause, text]) => {
    reached.length = 0;
    expect(await exchange(server.port, text + LAST)).toMatch(
      new RegExp(`^HTTP/1.1 ${status} .*\r\n\r\n.*${cause}`, 's'),
    );
    expect(reached).toEqual([]);
  });

  test('a chunk that goes wrong later fails its request, and no other follows', async () => {
    reached.length = 0;
    using wire = await dial(server.port);
    wire.write(chunked('2\r\nhi\r\n'));
    await expect.poll(() => reached).toEqual(['/']);
    wire.write(`x\r\n${LAST}`);
    expect([await wire.closed, reached]).toEqual([expect.stringMatching(/^HTTP\/1.1 400/), ['/']]);
  });

  test('another protocol is refused without waiting for a blank line', async () => {
    for (const start of ['\x16\x03\x01', 'SSH-2.0-OpenSSH\r\n']) {
      expect(await exchange(server.port, start)).toMatch(/^HTTP\/1.1 400/);
    }
  });

  test('a stray byte after a request does not cost it its answer', async () => {
    const text = post('Content-Length: 2\r\nConnection: close', 'hi\0');
    expect(await exchange(server.port, text)).toMatch(/^HTTP\/1.1 200.*hi\]$/s);
  });

  test('HTTP/1.0 gets a body of unknown length without chunks', async () => {
    const text = 'GET /stream HTTP/1.0\r\nConnection: keep-alive\r\n\r\n';
    expect(await exchange(server.port, text)).toMatch(/^HTTP\/1.0 200.*close.*\r\n\r\npart$/s);
  });

  test('an upgrade has its body, and keeps the bytes that came after it', async () => {
    using wire = await dial(server.port);
    wire.write(
      post('Connection: Upgrade\r\nUpgrade: tcp\r\nContent-Length: 2', '{}\r\nearly', '/switch'),
    );
    await expect
      .poll(() => wire.received)
      .toMatch(/^HTTP\/1.1 101.*Upgrade: tcp\r\n\r\n\{\}\+\r\nearly$/s);
  });
});
