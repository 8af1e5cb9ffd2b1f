import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { HeaderMap } from '../../../sdk/index.ts';
import { dial, exchange, serveWith } from '../../../test/support/sites.ts';

const reached = [];
const answers = {
  async '/echo'(request, response) {
    const body = await request.bytes(1000);
    response.end(`${body}|${request.trailers.get('x-sum') ?? ''}`);
  },
  '/target': (request, response) => response.end(`${request.host} ${request.uri}`),
  '/trailers'(_, response) {
    response.write('body');
    response.trailers.set('X-Sum', '4');
  },
  '/hints'(_, response) {
    response.inform(103, new HeaderMap({ Link: '</a.css>' }));
    response.end('page');
  },
  async '/cut'(_, response) {
    response.write('half');
    await response.drained();
    throw new Error('broke');
  },
  '/short'(_, response) {
    response.headers.set('Content-Length', '10');
    response.write('half');
  },
  '/reflect'(request, response) {
    response.headers.set('X-Said', request.query.get('say'));
  },
  '/large': (_, response) => response.end(Buffer.alloc(3_000_000, 'x')),
  '/switch'(_, response) {
    const stream = response.upgrade();
    stream.pipe(stream);
  },
};

let server;
beforeAll(async () => {
  server = await serveWith((request, response) => {
    reached.push(request.path);
    return answers[request.path]?.(request, response);
  });
});
afterAll(() => server.stop());

const raw = (line, ...rest) =>
  exchange(server.port, `${line}\r\nHost: a\r\nConnection: close\r\n${rest.join('\r\n')}\r\n`);

describe.for([false, true])('with HTTP/2: %s', (http2) => {
  const send = (target, options) => server.send(target, { http2, ...options });

  test('a body is read, and one over the limit gets 413', async () => {
    expect((await send('/echo', { method: 'POST', body: 'é' })).text).toBe('é|');
    expect((await send('/echo', { method: 'POST', body: 'x'.repeat(5000) })).status).toBe(413);
  });

  test('trailers follow the body', async () => {
    expect(await send('/trailers')).toMatchObject({ text: 'body', trailers: { 'x-sum': '4' } });
  });

  test.each(['/cut', '/short'])('the body of %s never looks complete', async (path) => {
    await expect(send(path)).rejects.toThrow(/aborted|hang up|NGHTTP2_INTERNAL_ERROR/);
  });

  test('a line break in a value adds no header', async () => {
    const { headers } = await send('/reflect?say=a%0d%0aX-Evil:+1');
    expect([headers['x-said'], headers['x-evil']]).toEqual(['a  X-Evil: 1', undefined]);
  });

  test('HEAD gets the length and no body, and GET all of a large one', async () => {
    const head = await send('/large', { method: 'HEAD' });
    expect([head.headers['content-length'], head.text]).toEqual(['3000000', '']);
    expect((await send('/large')).body.length).toBe(3_000_000);
  });

  test('oversized headers get 431', async () => {
    expect((await send('/', { headers: { 'X-Big': 'x'.repeat(20_000) } })).status).toBe(431);
  });
});

describe('HTTP/1.1', () => {
  test.each([
    ['two lengths', 'Content-Length: 1', 'Content-Length: 2'],
    ['a length and chunks', 'Content-Length: 5', 'Transfer-Encoding: chunked'],
    ['a signed length', 'Content-Length: +5'],
    ['a list of lengths', 'Content-Length: 5, 5'],
    ['chunks twice', 'Transfer-Encoding: chunked', 'Transfer-Encoding: chunked'],
    ['a coding after chunks', 'Transfer-Encoding: chunked, identity'],
    ['a coding before chunks', 'Transfer-Encoding: gzip, chunked'],
    ['an unknown coding', 'Transfer-Encoding: xchunked'],
    ['a space before the colon', 'Transfer-Encoding : chunked'],
    ['a folded header', 'X-A: 1', ' Transfer-Encoding: chunked'],
    ['a second Host', 'Host: b'],
  ])('%s get 400 and reach no handler', async (_, ...headers) => {
    expect(await raw('POST /smuggled HTTP/1.1', ...headers, '', '0', '')).toMatch(/^HTTP\/1.1 400/);
    expect(reached.splice(0)).not.toContain('/smuggled');
  });

  test('chunks on HTTP/1.0, which has none, get 400', async () => {
    const head = 'POST / HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked';
    const answer = await raw(`${head}\r\n\r\n0\r\n\r\nGET /smuggled HTTP/1.1`, '');
    expect(answer).toMatch(/^HTTP\/1.1 400/);
    expect(reached).not.toContain('/smuggled');
  });

  test('a missing Host gets 400, except on HTTP/1.0', async () => {
    expect(await exchange(server.port, 'GET / HTTP/1.1\r\n\r\n')).toMatch(/^HTTP\/1.1 400/);
    expect(await exchange(server.port, 'GET / HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1.1 200/);
  });

  test('an absolute target gives the host and the path', async () => {
    expect(await raw('GET https://b:1/target?q HTTP/1.1', '')).toMatch(/b:1 \/target\?q$/);
  });

  test('request trailers arrive', async () => {
    const chunks = ['Transfer-Encoding: chunked', '', '2', 'hi', '0', 'X-Sum: 2', ''];
    expect(await raw('POST /echo HTTP/1.1', ...chunks)).toMatch(/hi\|2$/);
  });

  test('pipelined requests are answered in order', async () => {
    const first = 'POST /echo HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\none';
    expect(await raw(`${first}GET /target HTTP/1.1`, '')).toMatch(/one\|HTTP.*a \/target$/s);
  });

  test('a client that has closed its side still gets the answer', async () => {
    using wire = await dial(server.port);
    wire.socket.end('GET /target HTTP/1.1\r\nHost: a\r\n\r\n');
    expect(await wire.closed).toMatch(/a \/target$/);
  });

  test('100 Continue is sent only when the body is read', async () => {
    const expecting = ['Expect: 100-continue', 'Content-Length: 2', ''];
    expect(await raw('POST /target HTTP/1.1', ...expecting)).toMatch(/^HTTP\/1.1 200/);
    using wire = await dial(server.port);
    wire.write(`POST /echo HTTP/1.1\r\nHost: a\r\n${expecting.join('\r\n')}\r\n`);
    await expect.poll(() => wire.received).toBe('HTTP/1.1 100 Continue\r\n\r\n');
    wire.write('hi');
    await expect.poll(() => wire.received).toMatch(/hi\|$/);
  });

  test('early hints go first, and their headers stay with them', async () => {
    const [hints, page] = (await raw('GET /hints HTTP/1.1', '')).split('\r\n\r\n');
    expect(hints).toBe('HTTP/1.1 103 Early Hints\r\nLink: </a.css>');
    expect(page).not.toMatch('Link');
  });

  test('an upgrade keeps the bytes that came with the request', async () => {
    using wire = await dial(server.port);
    wire.write(
      'GET /switch HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\nearly',
    );
    await expect.poll(() => wire.received).toMatch(/^HTTP\/1.1 101.*Upgrade: echo\r\n\r\nearly$/s);
  });
});

describe('HTTP/2', () => {
  async function connect() {
    const session = http2.connect(`http://127.0.0.1:${server.port}`).on('error', () => {});
    await once(session, 'remoteSettings');
    return Object.assign(session, { [Symbol.dispose]: () => session.destroy() });
  }

  test('an extended CONNECT is an upgrade', async () => {
    using session = await connect();
    const stream = session.request({
      ':method': 'CONNECT',
      ':protocol': 'echo',
      ':path': '/switch',
      ':scheme': 'http',
    });
    expect(await text(stream.end('both ways'))).toBe('both ways');
  });

  test('streams are limited, and a flood of resets ends the connection', async () => {
    using session = await connect();
    expect(session.remoteSettings.maxConcurrentStreams).toBe(250);
    using wire = await dial(server.port);
    const frame = (type, flags, id, payload) => {
      const head = Buffer.from([0, 0, payload.length, type, flags, 0, 0, id >> 8, id & 255]);
      return Buffer.concat([head, Buffer.from(payload)]);
    };
    // GET, http and / from the static table, then the authority "a".
    const get = [0x82, 0x86, 0x84, 0x01, 0x01, 0x61];
    const pairs = Array.from({ length: 10_000 }, (_, i) => [
      frame(1, 5, 2 * i + 1, get),
      frame(3, 0, 2 * i + 1, [0, 0, 0, 8]),
    ]);
    reached.length = 0;
    wire.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    wire.socket.write(Buffer.concat([frame(4, 0, 0, []), ...pairs.flat()]));
    await wire.closed;
    expect(reached.length).toBeLessThan(5000);
  });
});
