import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rename, rm, truncate, writeFile } from 'node:fs/promises';
import http from 'node:http';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { zstdDecompressSync } from 'node:zlib';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { defineModule, definePlugin, field } from '../../../../sdk/index.ts';
import { startServer } from '../../../../test/kit/index.ts';
import { disk } from '../../../filesystems/disk.ts';

const GIGABYTE = 2 ** 30;
const counts = { open: 0, opened: 0, read: 0 };

/** The disk, but asynchronous, giving short reads, and counted. */
const remote = defineModule({
  id: 'filesystems.remote',
  description: 'For tests.',
  schema: field.object({}),
  provision: () => ({
    stat: async (path) => disk.stat(path),
    list: async (path) => disk.list(path),
    async open(path) {
      const file = disk.open(path);
      counts.open++;
      counts.opened++;
      return {
        info: file.info,
        async read(position, length) {
          const bytes = await file.read(position, Math.min(length, 100_000));
          counts.read += bytes.length;
          return bytes;
        },
        close: async () => void (counts.open--, file.close()),
      };
    },
  }),
});

const large = randomBytes(3_000_000);
let server;
beforeAll(async () => {
  server = await startServer(
    `{
      filesystem far remote
      servers {
        protocols h1 h2c
      }
    }
    :{$PORT} {
      fs far
      root {$DIR}
      try_files {path} {path}.h*
      templates
      encode
      file_server browse {
        precompressed br
      }
    }`,
    {
      plugins: [definePlugin({ modules: [remote] })],
      files: {
        large,
        huge: '',
        'huge.css': '',
        shrinking: '',
        small: 'small',
        'page.html': '{{include "small"}}',
      },
    },
  );
  for (const name of ['huge', 'huge.css', 'shrinking'])
    await truncate(`${server.dir}/${name}`, 5 * GIGABYTE);
});
afterAll(() => server.stop());

async function begin(path, headers = {}) {
  const request = http.get({ host: '127.0.0.1', port: server.port, path, headers, agent: false });
  return (await once(request, 'response'))[0];
}

test('the matcher, templates and listings read through a plugin file system', async () => {
  expect((await server.send('/page')).text).toBe('small');
  expect((await server.send('/')).text).toContain('href="./page.html"');
});

test('a small file is read once', async () => {
  await expect.poll(() => disk.stat(`${server.dir}/small`).version).toBeDefined();
  await server.send('/small');
  const before = counts.opened;
  expect((await server.send('/small')).text).toBe('small');
  expect(counts.opened).toBe(before);
});

test('a large file arrives whole, and in ranges', async () => {
  expect((await server.send('/large')).body.equals(large)).toBe(true);
  const { body } = await server.send('/large', { headers: { Range: 'bytes=1000000-2200000' } });
  expect(body.equals(large.subarray(1_000_000, 2_200_001))).toBe(true);
});

test('a range can lie beyond 4 GiB, and HEAD reads nothing', async () => {
  counts.read = 0;
  expect((await server.send('/huge', { method: 'HEAD' })).headers['content-length']).toBe(
    String(5 * GIGABYTE),
  );
  const { headers } = await server.send('/huge', { headers: { Range: 'bytes=-2' } });
  expect(headers['content-range']).toBe('bytes 5368709118-5368709119/5368709120');
  expect(counts.read).toBe(2);
});

test.for(['/huge', '/huge.css'])(
  'a client that leaves %s frees the file, little of which was read',
  async (path) => {
    counts.read = 0;
    const response = await begin(path, { 'Accept-Encoding': 'gzip' });
    expect(counts.open).toBe(1);
    response.destroy();
    await expect.poll(() => counts.open).toBe(0);
    expect(counts.read).toBeLessThan(GIGABYTE);
  },
);

test('a file that shrinks cuts its response', async () => {
  const response = await begin('/shrinking');
  await truncate(`${server.dir}/shrinking`, 10);
  await expect(buffer(response)).rejects.toThrow('aborted');
  await expect.poll(() => counts.open).toBe(0);
});

/** More than the sockets between server and client hold. */
const download = Buffer.concat(Array(6).fill(large));

test.for([
  ['whole', 'a.bin', {}, (body) => body.equals(download)],
  ['as a range', 'b.bin', { Range: 'bytes=5-' }, (body) => body.equals(download.subarray(5))],
  ['as a sidecar', 'c.bin.br', { 'Accept-Encoding': 'br' }, (body) => body.equals(download)],
  [
    'encoded',
    'd.css',
    { 'Accept-Encoding': 'zstd' },
    (body) => zstdDecompressSync(body).equals(download),
  ],
])('a file that is replaced and removed is still sent %s', async ([, name, headers, isRight]) => {
  const file = `${server.dir}/${name}`;
  await writeFile(file.replace('.br', ''), '');
  await writeFile(file, download);
  const response = await begin(`/${name.replace('.br', '')}`, headers);
  await writeFile(`${file}.new`, 'new');
  await rename(`${file}.new`, file);
  await rm(file);
  expect(counts.open).toBe(1);
  expect(isRight(await buffer(response))).toBe(true);
  await expect.poll(() => counts.open).toBe(0);
});

/** Asks on a connection that lets no stream have a byte of its body. */
async function askWithoutReading(paths, headers = {}) {
  const session = http2.connect(`http://127.0.0.1:${server.port}`, {
    settings: { initialWindowSize: 0 },
  });
  onTestFinished(() => session.destroy());
  const streams = paths.map((path) => session.request({ ':path': path, ...headers }));
  const heads = await Promise.all(streams.map((stream) => once(stream, 'response')));
  return { session, encodings: heads.map(([head]) => head['content-encoding']) };
}

test('little is read for a client that takes nothing', async () => {
  counts.read = 0;
  const { session } = await askWithoutReading(Array(10).fill('/huge'));
  await server.send('/');
  expect(counts.read).toBeLessThan(10 * 100_000);
  session.destroy();
  await expect.poll(() => counts.open).toBe(0);
});

test('stalled clients keep only so many cached files alive, and the rest are streamed', async () => {
  const names = Array.from({ length: 20 }, (_, index) => `/medium${index}`);
  for (const name of names) {
    await writeFile(server.dir + name, '');
    await truncate(server.dir + name, 2 ** 21);
  }
  await expect.poll(() => disk.stat(server.dir + names.at(-1)).version).toBeDefined();
  counts.read = 0;
  const { session } = await askWithoutReading([...names, ...names]);
  expect(counts.read).toBeLessThan(17 * 2 ** 21);
  expect(counts.open).toBeGreaterThanOrEqual(8);
  session.destroy();
  await expect.poll(() => counts.open).toBe(0);
});

test('when stalled clients hold the large compressors, others get gzip or no encoding', async () => {
  await writeFile(`${server.dir}/noise.css`, large);
  const ask = (count, accepted) =>
    askWithoutReading(Array(count).fill('/noise.css'), { 'accept-encoding': accepted });
  const { session, encodings } = await ask(22, 'zstd, gzip');
  expect(encodings.filter((each) => each === 'zstd')).toHaveLength(16);
  expect(encodings.filter((each) => each === 'gzip')).toHaveLength(6);
  const get = () => server.send('/noise.css', { headers: { 'Accept-Encoding': 'zstd' } });
  expect((await get()).body.equals(large)).toBe(true);
  session.destroy();
  await expect.poll(async () => (await get()).headers['content-encoding']).toBe('zstd');
});
