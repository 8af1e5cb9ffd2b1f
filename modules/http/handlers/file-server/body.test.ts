import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rename, rm, truncate } from 'node:fs/promises';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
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
    }
    :{$PORT} {
      fs far
      root {$DIR}
      try_files {path} {path}.h*
      templates
      encode
      file_server browse
    }`,
    {
      plugins: [definePlugin({ modules: [remote] })],
      files: {
        large,
        huge: '',
        'huge.css': '',
        shrinking: '',
        vanishing: '',
        old: '',
        new: '',
        small: 'small',
        'page.html': '{{include "small"}}',
      },
    },
  );
  for (const name of ['huge', 'huge.css', 'shrinking', 'vanishing'])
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

test.for([
  ['shrinking', (file) => truncate(file, 10)],
  ['vanishing', rm],
])('a %s file cuts its response', async ([name, change]) => {
  const response = await begin(`/${name}`);
  await change(`${server.dir}/${name}`);
  await expect(buffer(response)).rejects.toThrow('aborted');
  await expect.poll(() => counts.open).toBe(0);
});

test('a file that is replaced is sent as it was', async () => {
  await truncate(`${server.dir}/old`, 30_000_000);
  const response = await begin('/old');
  await rename(`${server.dir}/new`, `${server.dir}/old`);
  expect((await buffer(response)).length).toBe(30_000_000);
});
