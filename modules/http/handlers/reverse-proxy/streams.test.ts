import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import grpc from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { startServer } from '../../../../test/kit/index.ts';
import {
  backend,
  echoing,
  logged,
  proxySite,
  rawBackend,
  rawClient,
  serve,
} from '../../../../test/support/backends.ts';

const h2c = 'servers {\nprotocols h1 h2c\n}';
const known = { 'Content-Type': 'text/plain', 'Content-Length': 9999 };
const request = (server, options) =>
  http
    .request({ host: '127.0.0.1', port: server.port, agent: false, ...options })
    .on('error', () => {});
const answerTo = async (outgoing) => (await once(outgoing, 'response'))[0].on('error', () => {});

/** A back end in either version of HTTP, with the address that a Caddyfile needs for it. */
async function backendOf(version, handler) {
  if (version === 'HTTP/1.1') return backend(handler);
  const peer = await serve(http2.createServer(handler));
  return Object.assign(peer, { address: `h2c://${peer.address}` });
}

describe.for(['HTTP/1.1', 'HTTP/2'])('a back end on %s', (version) => {
  test.for([
    ['events, after their head,', '', { 'Content-Type': 'text/event-stream' }, ''],
    ['a body of known length', 'flush_interval -1', known, 'x'.repeat(1000)],
    ['a body of known length', 'flush_interval 10ms', known, 'x'.repeat(1000)],
  ])(
    'has %s flushed through encode (%s), until the client leaves',
    async ([, options, headers, start]) => {
      let open;
      await using peer = await backendOf(version, (_, response) => {
        (open = response.writeHead(200, headers)).flushHeaders();
        if (start) open.write(start);
      });
      await using server = await startServer(
        `:{$PORT} {\nencode gzip\nreverse_proxy ${peer.address} {\n${options}\n}\n}`,
      );
      const answer = await answerTo(
        request(server, { headers: { 'Accept-Encoding': 'gzip' } }).end(),
      );
      let [sent, received] = [start, ''];
      answer.pipe(createGunzip()).on('data', (chunk) => (received += chunk));
      for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
        open.write(event);
        sent += event;
        await expect.poll(() => received).toBe(sent);
      }
      answer.destroy();
      await once(open, 'close');
      expect(logged(server, 'error')).toEqual([]);
    },
  );

  test('is cancelled when the client leaves before the answer, and is not blamed', async () => {
    let open;
    await using peer = await backendOf(version, ({ url }, response) =>
      url === '/hold' ? (open = response) : response.end('a'),
    );
    await using server = await startServer(proxySite(peer.address, 'fail_duration 1m'));
    const outgoing = request(server, { path: '/hold' }).end();
    await expect.poll(() => open).toBeDefined();
    outgoing.destroy();
    await once(open, 'close');
    expect((await server.send('/')).text).toBe('a');
  });

  test('never takes half an upload for a whole one', async () => {
    let upload;
    await using peer = await backendOf(
      version,
      (incoming) => (upload = (incoming.stream ?? incoming).on('error', () => {}).resume()),
    );
    await using server = await startServer(proxySite(peer.address));
    const outgoing = request(server, { method: 'POST' });
    outgoing.write('half');
    await expect.poll(() => upload).toBeDefined();
    outgoing.destroy();
    await expect.poll(() => upload.destroyed).toBe(true);
    expect(upload.aborted).toBe(true);
  });

  test('that dies mid-body has the response cut', async () => {
    let open;
    await using peer = await backendOf(version, (_, response) => (open = response).write('half'));
    await using server = await startServer(proxySite(peer.address));
    for (const kill of [
      () => open.destroy(new Error('died')),
      () => open.destroy(),
      () => peer.sockets.forEach((each) => each.destroy()),
    ]) {
      const answer = await answerTo(request(server).end());
      await once(answer, 'readable');
      kill();
      await expect(text(answer)).rejects.toThrow('aborted');
    }
  });

  test('has its 103 sent at once, apart from the 200 and its deferred headers', async () => {
    let open;
    await using peer = await backendOf(version, (_, response) =>
      (open = response).writeEarlyHints({ link: '</a.css>; rel=preload' }),
    );
    await using server = await startServer(
      `:{$PORT} {\nencode gzip\nheader >X-Late yes\nreverse_proxy ${peer.address}\n}`,
    );
    const outgoing = request(server, { headers: { 'Accept-Encoding': 'gzip' } }).end();
    expect((await once(outgoing, 'information'))[0]).toMatchObject({
      statusCode: 103,
      headers: { link: '</a.css>; rel=preload' },
    });
    open.end('done');
    const { headers } = (await answerTo(outgoing)).resume();
    expect([headers['x-late'], headers.link]).toEqual(['yes', undefined]);
  });

  test.for([false, true])(
    'has its trailers passed through wrappers, to HTTP/2: %s',
    async (toHttp2) => {
      await using peer = await backendOf(version, (_, response) => {
        response.write('body');
        response.addTrailers({ 'x-sum': '42' });
        response.end();
      });
      await using server = await startServer(
        `{\n${h2c}\n}\n:{$PORT} {\nlog\nheader >X-Late yes\nintercept\nreverse_proxy ${peer.address}\n}`,
      );
      expect(await server.send('/', { http2: toHttp2 })).toMatchObject({
        text: 'body',
        trailers: { 'x-sum': '42' },
      });
    },
  );

  test("gets the request's trailers", async () => {
    await using peer = await backendOf(version, echoing('a'));
    await using server = await startServer(proxySite(peer.address));
    const outgoing = request(server, {
      method: 'POST',
      path: '/echo',
      headers: { Trailer: 'X-Sum' },
    });
    outgoing.write('body');
    outgoing.addTrailers({ 'X-Sum': '42' });
    expect(JSON.parse(await text(await answerTo(outgoing.end())))).toMatchObject({
      body: 'body',
      trailers: { 'x-sum': '42' },
    });
  });

  test('decides whether the client is told to continue', async () => {
    await using peer = await backendOf(version, echoing('a'));
    peer.server.on('checkContinue', (incoming, response) => {
      if (incoming.url === '/refuse') return response.writeHead(413).end();
      response.writeContinue();
      void echoing('a')(incoming, response);
    });
    await using server = await startServer(
      proxySite(peer.address, 'transport http {\nexpect_continue_timeout 1m\n}'),
    );
    const head = (target) =>
      `PUT ${target} HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n`;
    using refused = rawClient(server.port, head('/refuse'));
    using welcome = rawClient(server.port, head('/echo'));
    await expect.poll(() => refused.text).toMatch(/^HTTP\/1.1 413/);
    await expect.poll(() => welcome.text).toBe('HTTP/1.1 100 Continue\r\n\r\n');
    welcome.socket.write('body');
    await expect.poll(() => welcome.text).toContain('"body":"body"');
  });

  test.for(['up', 'down'])(
    'is not read faster than the other side reads, going %s',
    async (direction) => {
      const [total, piece] = [96 * 2 ** 20, Buffer.alloc(2 ** 16)];
      let produced = 0;
      const source = new Readable({
        read: () => source.push(produced < total ? ((produced += piece.length), piece) : null),
      });
      const arrived = Promise.withResolvers();
      await using peer = await backendOf(version, (incoming, response) => {
        if (direction === 'down') return void source.pipe(response);
        arrived.resolve(incoming.on('end', () => response.end()));
      });
      await using server = await startServer(proxySite(peer.address));
      const outgoing = request(server, { method: 'POST' });
      if (direction === 'up') void pipeline(source, outgoing).catch(() => {});
      const sink = await (direction === 'up' ? arrived.promise : answerTo(outgoing.end()));
      let last;
      await expect.poll(() => last === (last = produced), { interval: 100 }).toBe(true);
      expect(produced).toBeLessThan(total / 2);
      expect(await sink.reduce((sum, chunk) => sum + chunk.length, 0)).toBe(total);
    },
  );

  test('is left with no request open when many clients leave halfway', async () => {
    let open = 0;
    await using peer = await backendOf(version, ({ url }, response) => {
      open++;
      response.on('close', () => open--);
      if (url === '/half') response.write('half');
      if (url === '/') response.end('whole');
    });
    await using server = await startServer(proxySite(peer.address, 'unhealthy_request_count 300'));
    const leave = (index) => {
      const outgoing = request(server, { path: index % 2 ? '/half' : '/silent', method: 'POST' });
      outgoing.on('response', () => outgoing.destroy()).write('part');
      if (index % 2 === 0) setTimeout(() => outgoing.destroy(), index % 20);
      return new Promise((resolve) => outgoing.on('close', resolve));
    };
    await Promise.all(Array.from({ length: 200 }, (_, index) => leave(index)));
    await expect.poll(() => open).toBe(0);
    await server.reload(proxySite(peer.address, 'unhealthy_request_count 1'));
    await expect.poll(async () => (await server.send('/')).text).toBe('whole');
  });

  test('that takes no more of a body passes write_timeout', async () => {
    await using peer = await backendOf(version, () => {});
    await using server = await startServer(
      proxySite(peer.address, 'transport http {\nwrite_timeout 50ms\n}'),
    );
    const outgoing = request(server, { method: 'POST' }).end(Buffer.alloc(48 * 2 ** 20));
    await expect
      .poll(() => logged(server, 'error').join())
      .toContain('the write_timeout of 50ms ran out');
    outgoing.destroy();
  });
});

test.for(['end', 'resetAndDestroy'])(
  'a body without a length is whole only after a clean close: %s',
  async (how) => {
    await using peer = await rawBackend((socket) => socket.write('HTTP/1.0 200 OK\r\n\r\nsome'));
    await using server = await startServer(proxySite(peer.address));
    const answer = await answerTo(request(server).end());
    await once(answer, 'readable');
    for (const socket of peer.sockets) socket[how]();
    expect(await text(answer).catch(({ message }) => message)).toBe(
      how === 'end' ? 'some' : 'aborted',
    );
  },
);

test('response_buffers holds a body back until it is whole', async () => {
  await using peer = await backend((_, response) =>
    response.write('one ', () => setTimeout(() => response.end('two'), 20)),
  );
  await using server = await startServer(proxySite(peer.address, 'response_buffers 1MB'));
  expect(await server.send('/')).toMatchObject({
    text: 'one two',
    headers: { 'content-length': '7' },
  });
});

test('gRPC works with trailers, errors and both directions at once', async () => {
  const [serialize, deserialize] = [(value) => Buffer.from(value), String];
  const method = (name, streams) => ({
    path: `/test.Echo/${name}`,
    requestStream: streams,
    responseStream: streams,
    requestSerialize: serialize,
    requestDeserialize: deserialize,
    responseSerialize: serialize,
    responseDeserialize: deserialize,
  });
  const service = { once: method('Once', false), chat: method('Chat', true) };
  const peer = new grpc.Server();
  peer.addService(service, {
    once: ({ request: word }, done) =>
      word === 'bad' ? done({ code: 5, details: 'no such word' }) : done(null, `${word}!`),
    chat: (call) =>
      call
        .on('data', (word) => call.write(`${word}!`))
        .on('end', () => call.end(grpc.Metadata.fromHttp2Headers({ total: '2' }))),
  });
  const port = await new Promise((resolve) =>
    peer.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (_, bound) =>
      resolve(bound),
    ),
  );
  await using server = await startServer(proxySite(`h2c://127.0.0.1:${port}`, '', h2c));
  const Client = grpc.makeGenericClientConstructor(service, 'Echo');
  const client = new Client(`127.0.0.1:${server.port}`, grpc.credentials.createInsecure());
  using _ = { [Symbol.dispose]: () => (client.close(), peer.forceShutdown()) };

  const ask = (word) =>
    new Promise((resolve) => client.once(word, (error, value) => resolve(error ?? value)));
  expect(await ask('hi')).toBe('hi!');
  expect(await ask('bad')).toMatchObject({ code: 5, details: 'no such word' });
  const chat = client.chat();
  for (const word of ['a', 'b']) {
    chat.write(word);
    expect(await once(chat, 'data')).toEqual([`${word}!`]);
  }
  const [status] = await once(chat.end(), 'status');
  expect([status.code, status.metadata.get('total')]).toEqual([0, ['2']]);
});
