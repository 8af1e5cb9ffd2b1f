import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import http from 'node:http';
import zlib from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { defineModule, definePlugin, field, HeaderMap, HttpError } from '../../../../sdk/index.ts';
import { startHandler, startServer } from '../../../../test/kit/index.ts';
import { disk } from '../../../filesystems/disk.ts';

const DECODERS = {
  gzip: zlib.createGunzip,
  br: zlib.createBrotliDecompress,
  zstd: zlib.createZstdDecompress,
};
const WHOLE = {
  gzip: zlib.gunzipSync,
  br: zlib.brotliDecompressSync,
  zstd: zlib.zstdDecompressSync,
};
const PAGE = 'word '.repeat(400);
const files = {
  'page.txt': PAGE,
  'medium.txt': PAGE.repeat(50),
  'large.txt': randomBytes(1_200_000).toString('hex'),
  'edge.txt': 'x'.repeat(512),
  'image.png': PAGE,
};

/** What `/script` does; each test puts in its own. */
let script;
let encodings = 0;

const plugin = definePlugin({
  modules: [
    defineModule({
      id: 'http.handlers.script',
      description: 'For tests.',
      schema: field.object({}),
      caddyfile: { directive: 'script', order: { before: 'file_server' }, parse: () => ({}) },
      provision: () => ({ handle: (request, response) => script(response) }),
    }),
    defineModule({
      id: 'http.encoders.counted',
      description: 'For tests.',
      schema: field.object({}),
      provision: () => ({
        encoding: 'counted',
        encode: (body) => Buffer.from(`${++encodings} ${Buffer.from(body).subarray(0, 3)}`),
        open() {},
      }),
    }),
  ],
});

let server;
beforeAll(async () => {
  server = await startServer(
    `:{$PORT} {
      root {$DIR}
      header >X-Late yes
      encode zstd br gzip counted
      rewrite /fails /script
      script /script
      file_server
      handle_errors {
        respond "error at {uri}"
      }
    }
    :{$PORT_2} {
      encode {
        gzip 9
        minimum_length 5
        match status 4xx
      }
      respond /found "long enough"
      respond "long enough" 404
    }`,
    { files, plugins: [plugin] },
  );
});
afterAll(() => server.stop());

const get = (target, accepted = 'gzip', headers = {}, method = 'GET') =>
  server.send(target, { method, headers: { 'Accept-Encoding': accepted, ...headers } });

const begin = (path, encoding, port = server.port) =>
  http.get({
    host: '127.0.0.1',
    port,
    path,
    headers: { 'Accept-Encoding': encoding },
    agent: false,
  });

test.for(Object.keys(WHOLE))('%s gives back bodies of every size', async (encoding) => {
  for (const name of ['page.txt', 'medium.txt', 'large.txt']) {
    const { headers, body } = await get(`/${name}`, encoding);
    expect(headers).toMatchObject({ 'content-encoding': encoding, vary: 'Accept-Encoding' });
    expect(WHOLE[encoding](body).toString() === files[name]).toBe(true);
  }
});

test.for([
  ['gzip, br, zstd', 'zstd'],
  ['gzip, br;q=0.9', 'gzip'],
  ['zstd;q=0, GZIP ; Q=0.1', 'gzip'],
  ['deflate', undefined],
  ['*', undefined],
])('Accept-Encoding: %s gets %s', async ([accepted, encoding]) => {
  expect((await get('/page.txt', accepted)).headers['content-encoding']).toBe(encoding);
});

test.for([
  ['/edge.txt', {}],
  ['/image.png', {}],
  ['/page.txt', { Range: 'bytes=0-999' }],
  ['/page.txt', { 'Cache-Control': 'no-transform' }],
])('%s with %j is left alone', async ([target, headers]) => {
  expect((await get(target, 'gzip', headers)).headers).not.toHaveProperty('content-encoding');
});

test.for([
  ['Cache-Control', 'public, no-transform'],
  ['Content-Encoding', 'other'],
])('a response with %s: %s is left alone', async ([name, value]) => {
  script = (response) => {
    response.headers.set('Content-Type', 'text/plain');
    response.headers.set(name, value);
    response.end(PAGE);
  };
  expect((await get('/script')).text).toBe(PAGE);
});

test("without `prefer`, equal weights are settled by the client's order", async () => {
  await using handler = await startHandler({
    handler: 'subroute',
    routes: [
      {
        handle: [
          { handler: 'encode', encodings: { zstd: {}, gzip: {} } },
          { handler: 'static_response', body: PAGE },
        ],
      },
    ],
  });
  const { headers } = await handler.send('/', { headers: { 'Accept-Encoding': 'gzip, zstd' } });
  expect(headers.get('content-encoding')).toBe('gzip');
});

test('a long body that comes whole, or byte by byte, is encoded as a stream', async () => {
  const writers = [
    (response) => response.end(files['large.txt']),
    (response) => {
      response.write(files['large.txt'].slice(0, -50_000));
      for (const character of files['large.txt'].slice(-50_000)) response.write(character);
      response.end();
    },
  ];
  for (const write of writers) {
    script = (response) => (response.headers.set('Content-Type', 'text/plain'), write(response));
    expect(String(zlib.gunzipSync((await get('/script')).body)) === files['large.txt']).toBe(true);
  }
});

test('a matcher and a minimum length replace the defaults', async () => {
  const encodingOf = async (path) =>
    (await once(begin(path, 'gzip', server.ports.PORT_2), 'response'))[0].resume().headers[
      'content-encoding'
    ];
  expect([await encodingOf('/found'), await encodingOf('/other')]).toEqual([undefined, 'gzip']);
});

test('a strong ETag gets a suffix, and still revalidates', async () => {
  const plain = await get('/page.txt', 'identity');
  const { headers } = await get('/page.txt');
  expect(headers.etag).toBe(plain.headers.etag.replace(/"$/, '-gzip"'));
  expect(headers).not.toHaveProperty('accept-ranges');
  expect(
    await get('/page.txt', 'gzip', { 'If-None-Match': `"other", ${headers.etag}` }),
  ).toMatchObject({
    status: 304,
    headers: { etag: headers.etag, vary: 'Accept-Encoding' },
  });
  expect((await get('/page.txt', 'br', { 'If-None-Match': headers.etag })).status).toBe(200);
});

test.for(['/page.txt', '/large.txt'])('HEAD of %s has the headers of GET', async (target) => {
  const { headers } = await get(target);
  const head = await get(target, 'gzip', {}, 'HEAD');
  expect(head.headers).toMatchObject({ etag: headers.etag, 'content-encoding': 'gzip' });
  expect(head.headers['content-length']).toBe(headers['content-length']);
});

test('a file is encoded once, and again when it changes', async () => {
  const file = `${server.dir}/cached.txt`;
  for (const [index, word] of ['old', 'new'].entries()) {
    await writeFile(file, word.repeat(200));
    await expect.poll(() => disk.stat(file).version).toBeDefined();
    const replies = [await get('/cached.txt', 'counted'), await get('/cached.txt', 'counted')];
    expect(replies.map(({ text }) => text)).toEqual(Array(2).fill(`${index + 1} ${word}`));
  }
});

test.for(Object.keys(DECODERS))(
  'with %s, the headers and each event of a stream pass at once',
  async (encoding) => {
    let events;
    script = (response) => {
      response.headers.set('Content-Type', 'text/event-stream');
      (events = response).flush();
      return new Promise((resolve) => response.onClose(resolve));
    };
    const [reply] = await once(begin('/script', encoding), 'response');
    expect(reply.headers['content-encoding']).toBe(encoding);
    const decoded = reply.pipe(DECODERS[encoding]());
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      events.write(event);
      expect(String((await once(decoded, 'data'))[0])).toBe(event);
    }
    reply.destroy();
    await expect.poll(() => events.closed).toBe(true);
  },
);

test('early hints go out at once, and deferred headers reach the final response', async () => {
  const hinted = Promise.withResolvers();
  script = async (response) => {
    response.inform(103, new HeaderMap({ Link: '</a.css>' }));
    await hinted.promise;
    response.headers.set('Content-Type', 'text/plain');
    response.end(PAGE);
  };
  const [reply] = await once(
    begin('/script', 'gzip').on('information', hinted.resolve),
    'response',
  );
  expect((await hinted.promise).headers.link).toBe('</a.css>');
  expect(reply.resume().headers).toMatchObject({ 'content-encoding': 'gzip', 'x-late': 'yes' });
  expect(reply.headers).not.toHaveProperty('link');
});

test('an abandoned encoder adds nothing to the error page', async () => {
  script = (response) => {
    response.headers.set('Content-Type', 'text/plain');
    response.write(PAGE);
    throw new HttpError(502);
  };
  const reply = await get('/fails');
  expect(reply).toMatchObject({ status: 502, text: 'error at /fails' });
  expect(reply.headers).not.toHaveProperty('content-encoding');
});
