import { once } from 'node:events';
import http from 'node:http';
import { brotliCompressSync, gunzipSync, gzipSync, zstdCompressSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { startServer } from '../../test/kit/index.ts';
import { backend } from '../../test/support/backends.ts';
import { defineModule, definePlugin } from '../index.ts';
import { transformHandler, webSocketHandler } from './index.ts';

function serve(handler, lines, files?) {
  const module = defineModule({
    id: 'http.handlers.subject',
    description: 'The handler under test.',
    schema: {},
    caddyfile: { directive: 'subject', order: { after: 'encode' }, parse: () => ({}) },
    provision: () => handler,
  });
  const plugins = [definePlugin({ modules: [module] })];
  return startServer(`:{$PORT} {\nsubject\n${lines}\n}`, { plugins, files });
}

describe('a WebSocket endpoint', () => {
  const echo = (socket, request) =>
    socket.on('message', (data) => socket.send(request.path + data));
  const connect = ({ port }, ...rest) => new WebSocket(`ws://127.0.0.1:${port}/a`, ...rest);

  test('talks, picks its protocol, limits messages, and passes other requests on', async () => {
    const options = { protocols: ['v2', 'v1'], messageBytes: 10 };
    await using server = await serve(webSocketHandler(echo, options), 'respond page');
    expect((await server.send('/')).text).toBe('page');
    const socket = connect(server, ['v1', 'v2']);
    await once(socket, 'open');
    socket.send('b');
    expect([socket.protocol, String((await once(socket, 'message'))[0])]).toEqual(['v2', '/ab']);
    socket.send('x'.repeat(11));
    expect((await once(socket, 'close'))[0]).toBe(1009);
  });

  test('admits pages of its own host and of listed origins only', async () => {
    await using server = await serve(webSocketHandler(echo, { origins: ['https://b.test'] }), '');
    for (const origin of [`http://127.0.0.1:${server.port}`, 'https://b.test']) {
      await once(connect(server, { origin }), 'open');
    }
    for (const origin of ['https://evil.test', 'null']) {
      await expect(once(connect(server, { origin }), 'open')).rejects.toThrow('403');
    }
  });

  test('cuts off a client that lets its messages pile up', async () => {
    const closed = Promise.withResolvers();
    function flood(socket) {
      socket.on('close', closed.resolve);
      for (let i = 0; i < 3000; i++) socket.send('x');
    }
    await using server = await serve(webSocketHandler(flood, { backlogBytes: 2 ** 20 }), '');
    connect(server).on('error', () => {});
    expect(await closed.promise).toBe(1006);
  });
});

const when = ({ headers }) => headers.get('content-type')?.startsWith('text/');
const shout = (body) => String(body).replaceAll('a', 'AA');
const whole = { when, whole: shout };
const stream = {
  when,
  async *stream(body) {
    for await (const chunk of body) yield shout(chunk);
  },
};
const text = 'abc '.repeat(50_000);
const FILES = {
  'page.html': text,
  'page.html.gz': gzipSync(text),
  'page.html.br': brotliCompressSync(text),
  'page.html.zst': zstdCompressSync(text),
  'video.mp4': 'abcdef',
};
const SITE = 'root {$DIR}\nhandle_path /in/* {\nfile_server\n}\nfile_server {\nprecompressed\n}';

describe.each(Object.entries({ whole, stream }))('a transform of the kind %s', (_, transform) => {
  test('decodes what later handlers have compressed, and is compressed in its turn', async () => {
    await using server = await serve(transformHandler(transform), `${SITE}\nencode gzip`, FILES);
    for (const encoding of ['identity', 'br', 'zstd']) {
      const reply = await server.send('/page.html', { headers: { 'accept-encoding': encoding } });
      expect([reply.headers['content-encoding'], reply.text]).toEqual([undefined, shout(text)]);
    }
    const { body } = await server.send('/page.html', { headers: { 'accept-encoding': 'gzip' } });
    expect(String(gunzipSync(body))).toBe(shout(text));
  });

  test('never lets a part of the old body out, and leaves other ranges alone', async () => {
    await using server = await serve(
      transformHandler(transform),
      `${SITE}\nheader +X-Once 1`,
      FILES,
    );
    for (const range of ['bytes=0-2', 'bytes=0-2,5-7']) {
      const {
        status,
        headers,
        text: got,
      } = await server.send('/in/page.html', { headers: { range } });
      expect([status, headers['x-once'], got]).toEqual([200, '1', shout(text)]);
      expect(Object.keys(headers).filter((name) => /range|modified/.test(name))).toEqual([]);
    }
    const video = await server.send('/video.mp4', { headers: { range: 'bytes=0-2' } });
    expect([video.status, video.text]).toEqual([206, 'abc']);
    const { headers } = await server.send('/page.html', { method: 'HEAD' });
    expect([headers['content-length'], headers.etag]).toEqual([undefined, undefined]);
  });

  test('gives an error for a body that cannot be decoded', async () => {
    await using peer = await backend((req, res) =>
      res
        .writeHead(200, { 'content-type': 'text/html', 'content-encoding': req.url.slice(1) })
        .end('abc'),
    );
    await using server = await serve(transformHandler(transform), `reverse_proxy ${peer.address}`);
    for (const target of ['/gzip', '/compress']) {
      const outcome = await server
        .send(target, { headers: { 'accept-encoding': 'gzip' } })
        .catch(() => ({ status: 599 }));
      expect(outcome.status).toBeGreaterThanOrEqual(500);
    }
  });
});

test('a whole body gets its own length and ETag, and has a limit', async () => {
  const handler = transformHandler({ ...whole, limit: text.length });
  const files = {
    ...FILES,
    'long.html': `${text}!`,
    'bomb.html': '',
    'bomb.html.gz': gzipSync(text.repeat(50)),
  };
  await using server = await serve(handler, SITE, files);
  const { headers } = await server.send('/page.html');
  expect(headers['content-length']).toBe(String(shout(text).length));
  const again = await server.send('/page.html', { headers: { 'if-none-match': headers.etag } });
  expect([again.status, again.headers.etag]).toEqual([304, headers.etag]);
  expect((await server.send('/long.html')).status).toBe(500);
  expect((await server.send('/bomb.html', { headers: { 'accept-encoding': 'gzip' } })).status).toBe(
    500,
  );
});

test('with both kinds, a body over the limit is streamed', async () => {
  const handler = transformHandler({ ...whole, ...stream, limit: text.length });
  await using server = await serve(handler, SITE, { ...FILES, 'long.html': text.repeat(3) });
  const [short, long] = [await server.send('/page.html'), await server.send('/long.html')];
  expect([short.headers['content-length'], short.text]).toEqual(['250000', shout(text)]);
  expect([long.headers['content-length'], long.text]).toEqual([undefined, shout(text).repeat(3)]);
});

test('a streamed body passes part by part, and stops when its client leaves', async () => {
  const asked = Promise.withResolvers();
  await using peer = await backend((req, res) => {
    res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    asked.resolve(res);
  });
  await using server = await serve(transformHandler(stream), `reverse_proxy ${peer.address}`);
  const [response] = await once(http.get(`http://127.0.0.1:${server.port}`), 'response');
  const upstream = await asked.promise;
  upstream.write('data: a\n\n');
  expect(String(await once(response, 'data'))).toBe('dAAtAA: AA\n\n');
  response.destroy();
  await once(upstream, 'close');
});
