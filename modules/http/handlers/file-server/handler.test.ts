import { execFileSync } from 'node:child_process';
import { utimes, writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startServer } from '../../../../test/kit/index.ts';
import { disk } from '../../../filesystems/disk.ts';
import { hiddenBy } from './hide.ts';

const DATE = 'Mon, 06 May 2024 07:08:09 GMT';
const ETAG = '"d12df4ypj9xca"';

const files = {
  'outside.txt': 'SECRET',
  'www/index.html': 'home',
  'www/digits.txt': '0123456789',
  'www/docs/index.html': 'docs',
  'www/x/bar/y': 'SECRET',
  'www/x/file.bak': 'SECRET',
  'www/private/deep/key': 'SECRET',
  'www/privateer': 'open',
  'www/barstool': 'open',
  'www/indexed/bar': 'SECRET',
  'www/{env.HOME}.txt': 'braces',
  'www/what?100%.html': 'odd name',
  'www/\\evil.test/index.html': 'backslash',
  'www/a.css': 'plain',
  'www/a.css.gz': gzipSync('sidecar'),
  'www/tagged.txt': 'tagged',
  'www/tagged.txt.etag': '"stored"\n',
  'www/404.html': 'not here',
};

let server;
beforeAll(async () => {
  server = await startServer(
    `:{$PORT} {
      root {$DIR}/www
      handle_path /app/* {
        file_server
      }
      handle /home {
        rewrite /
        file_server
      }
      handle /moved {
        rewrite /docs
        file_server
      }
      handle_path /try/* {
        try_files {path}.html
        file_server
      }
      handle_path /loose/* {
        file_server {
          disable_canonical_uris
          status 418
        }
      }
      handle_path /thru/* {
        route {
          file_server {
            pass_thru
          }
          respond fallback
        }
      }
      file_server {
        hide bar *.bak
        hide {$DIR}/www/private
        index bar index.html
        precompressed
        etag_file_extensions .etag
      }
      handle_errors {
        rewrite /404.html
        file_server
      }
    }`,
    { files },
  );
  await utimes(`${server.dir}/www/digits.txt`, new Date(DATE), new Date(DATE));
});
afterAll(() => server.stop());

test.for([
  ['/', 200, 'home'],
  ['/x/bar/y', 404, 'not here'],
  ['/x/file.bak', 404, 'not here'],
  ['/indexed/', 404, 'not here'],
  ['/private/deep/key', 404, 'not here'],
  ['/privateer', 200, 'open'],
  ['/barstool', 200, 'open'],
  ['/%7Benv.HOME%7D.txt', 200, 'braces'],
  ['/try/what%3F100%25', 200, 'odd name'],
  ['/digits.txt/more', 404, 'not here'],
  [`/${'n'.repeat(5000)}`, 404, 'not here'],
  ['/digits.txt%00', 400, 'not here'],
  ['/moved', 200, 'docs'],
  ['/home', 200, 'home'],
  ['/loose/docs', 418, 'docs'],
  ['/thru/digits.txt', 200, '0123456789'],
  ['/thru/none', 200, 'fallback'],
])('request %# gets its file or its refusal', async ([target, status, text]) => {
  expect(await server.send(target)).toMatchObject({ status, text });
});

test.for([
  ['/docs?x=1', '/docs/?x=1'],
  ['/app/docs?x=1', '/app/docs/?x=1'],
  ['/digits.txt/', '/digits.txt'],
  ['///docs', '/docs/'],
  ['//evil.test/../docs', '/docs/'],
  ['//evil.test/%2e%2e/docs', '/docs/'],
  ['/\\evil.test', '/%5Cevil.test/'],
])('%s is redirected to %s', async ([target, location]) => {
  expect(await server.send(target)).toMatchObject({ status: 308, headers: { location } });
});

test('no spelling of a path leaves the root, shows a hidden file or redirects elsewhere', async () => {
  const pieces = String.raw`/ / / // .. . %2e%2e %2f %5c \ %00 %c0%ae %c0%af %252e %09 ; x bar y
    private deep key outside.txt file.bak docs evil.test digits.txt www`.split(/\s+/);
  const targets = fc
    .array(fc.constantFrom(...pieces), { maxLength: 9 })
    .map((all) => `/${all.join('')}`);
  const isSafe = async (target) => {
    const { status, text, headers } = await server.send(target);
    expect(status).toBeLessThan(500);
    expect(text).not.toContain('SECRET');
    expect(new URL(headers.location ?? '/', 'http://site.test').host).toBe('site.test');
  };
  const examples = [
    ['/../outside.txt'],
    ['/x%2fbar%2fy'],
    ['/x/./bar//y/'],
    ['/%2e%2e%2foutside.txt'],
  ];
  await fc.assert(fc.asyncProperty(targets, isSafe), { seed: 4, numRuns: 300, examples });
});

test.for([
  [{}, 200],
  [{ 'If-None-Match': `"other", W/${ETAG}` }, 304],
  [{ 'If-None-Match': '"other"', 'If-Modified-Since': DATE }, 200],
  [{ 'If-Modified-Since': DATE }, 304],
  [{ 'If-Modified-Since': 'Monday, 06-May-24 07:08:09 GMT' }, 304],
  [{ 'If-Modified-Since': 'Mon May  6 07:08:09 2024' }, 304],
  [{ 'If-Modified-Since': '2030' }, 200],
  [{ 'If-Match': ETAG }, 200],
  [{ 'If-Match': `W/${ETAG}` }, 412],
  [{ 'If-Unmodified-Since': 'Mon, 06 May 2024 07:08:08 GMT' }, 412],
  [{ Range: 'bytes=0-1', 'If-Range': ETAG }, 206],
  [{ Range: 'bytes=0-1', 'If-Range': `W/${ETAG}` }, 200],
  [{ Range: 'bytes=10-' }, 416],
])('the conditions %j give %i', async ([headers, status]) => {
  expect(await server.send('/digits.txt', { headers })).toMatchObject({
    status,
    headers: { etag: ETAG },
  });
});

test('several ranges come as parts', async () => {
  const { headers, text } = await server.send('/digits.txt', {
    headers: { Range: 'bytes=0-1,-2' },
  });
  const [, boundary] = headers['content-type'].split('multipart/byteranges; boundary=');
  const part = (range, body) =>
    `--${boundary}\r\nContent-Range: bytes ${range}/10\r\nContent-Type: text/plain; charset=utf-8\r\n\r\n${body}\r\n`;
  expect(text).toBe(`${part('0-1', '01')}${part('8-9', '89')}--${boundary}--\r\n`);
});

test('an error page keeps its status whatever the method and conditions', async () => {
  const headers = { Range: 'bytes=0-1', 'If-None-Match': '*' };
  expect(await server.send('/none', { method: 'POST', headers })).toMatchObject({
    status: 404,
    text: 'not here',
  });
});

test('a file is only for GET and HEAD', async () => {
  expect(await server.send('/', { method: 'PUT' })).toMatchObject({
    status: 405,
    headers: { allow: 'GET, HEAD' },
  });
});

test("a sidecar has the original's type and a tag of its own", async () => {
  const plain = await server.send('/a.css');
  const packed = await server.send('/a.css', { headers: { 'Accept-Encoding': 'br, gzip' } });
  expect(packed.body).toEqual(files['www/a.css.gz']);
  expect(packed.headers).toMatchObject({
    'content-type': 'text/css; charset=utf-8',
    'content-encoding': 'gzip',
    vary: 'Accept-Encoding',
  });
  expect(packed.headers.etag).not.toBe(plain.headers.etag);
});

test('an ETag can come from a file', async () => {
  expect((await server.send('/tagged.txt')).headers.etag).toBe('"stored"');
});

test('a rewrite of the same size and date shows on the next request', async () => {
  const file = `${server.dir}/www/changing.txt`;
  for (const text of ['one', 'two', 'six', 'ten']) {
    await writeFile(file, text);
    await utimes(file, new Date(DATE), new Date(DATE));
    expect((await server.send('/changing.txt')).text).toBe(text);
    if (text === 'one') continue;
    await expect.poll(() => disk.stat(file).version).toBeDefined();
    expect((await server.send('/changing.txt')).text).toBe(text);
  }
});

test.skipIf(process.platform !== 'linux')(
  'a named pipe is refused without waiting for it',
  async () => {
    execFileSync('mkfifo', [`${server.dir}/www/pipe`]);
    expect((await server.send('/pipe')).status).toBe(403);
  },
);

test.skipIf(process.platform !== 'linux')('a name that is not UTF-8 is served', async () => {
  await writeFile(Buffer.from(`${server.dir}/www/caf\xe9`, 'latin1'), 'latin');
  expect((await server.send('/caf%E9')).text).toBe('latin');
});

test.for([
  ['file_server {\n status 20\n}', '"20" is not a status'],
  ['file_server {\n fs nowhere\n}', 'no file system is named "nowhere"'],
  ['file_server {\n precompressed rar\n}', 'http.precompressed.rar'],
  ['file_server {\n browse {\n sort desc\n}\n}', 'but got "desc"'],
  ['file_server list', 'unexpected argument "list"'],
  ['try_files a {\n policy best\n}', 'cannot be "best"'],
])('%j is refused', async ([directive, message]) => {
  await expect(startServer(`:{$PORT} {\n${directive}\n}`)).rejects.toThrow(message);
});

test('a rule hides a file by a name that only the working folder has', () => {
  const name = basename(process.cwd());
  expect([name, `${name[0]}*`, `../${name}`].map((rule) => hiddenBy([rule])('x'))).toEqual([
    true,
    true,
    true,
  ]);
  expect(hiddenBy([name])('/x')).toBe(false);
});

test('a cached file is answered as it was the first time, whatever else has a say', async () => {
  await using site = await startServer(
    `:{$PORT} {
      root {$DIR}
      header /typed/* Content-Type text/x-own
      header /tagged/* {
        Etag own
        Vary Cookie
      }
      @gone query gone=1
      handle @gone {
        file_server {
          status 410
        }
      }
      rewrite /a.txt
      file_server
    }`,
    { files: { 'a.txt': 'abc' } },
  );
  const asks = [
    ['/typed/'],
    ['/tagged/'],
    ['/?gone=1'],
    ['/', { method: 'HEAD' }],
    ['/', { method: 'POST' }],
    ['/', { headers: { Range: 'bytes=1-' } }],
    ['/', { headers: { 'If-None-Match': '*' } }],
    ['/'],
  ];
  async function answers() {
    const all = [];
    for (const ask of asks) {
      const { status, text, headers } = await site.send(...ask);
      all.push({ status, text, headers: { ...headers, date: '' } });
    }
    return all;
  }
  const first = await answers();
  expect(first.map(({ status }) => status)).toEqual([200, 200, 410, 200, 405, 206, 304, 200]);
  await expect.poll(() => disk.stat(`${site.dir}/a.txt`).version).toBeDefined();
  expect([await answers(), await answers()]).toEqual([first, first]);
});
