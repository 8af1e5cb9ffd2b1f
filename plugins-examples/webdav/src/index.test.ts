import { chmod, mkdir, readdir, readFile, stat, symlink } from 'node:fs/promises';
import path from 'node:path';
import fc from 'fast-check';
import { startServer } from 'tsddy/testing';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { rawClient } from '../../../test/support/backends.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import plugin from './index.ts';
import { Share } from './share.ts';

const SITE = 'webdav /dav/* { ; root {$DIR}/share ; prefix /dav ; }';
const FILES = { 'share/a.txt': 'old', 'share/sub/b.txt': 'b', 'share-other/secret.txt': 'secret' };
const lockBody = (scope = 'exclusive') =>
  `<lockinfo xmlns="DAV:"><lockscope><${scope}/></lockscope><locktype><write/></locktype><owner>a&lt;b</owner></lockinfo>`;

async function share(site = SITE, files = FILES) {
  const config = `:{$PORT} {\n${site.replaceAll(' ; ', '\n')}\n}`;
  const server = await startServer(config, { plugins: [plugin], files });
  const ask = (method, target, headers = {}, body) =>
    server.send(target, { method, headers, body });
  const file = (name) => path.join(server.dir, name);
  return Object.assign(server, {
    config,
    ask,
    file,
    status: async (...request) => (await ask(...request)).status,
    read: (name) => readFile(file(name), 'utf8'),
    list: async (name) => (await readdir(file(name), { recursive: true })).sort(),
    lock: async (target, headers, scope) =>
      (await ask('LOCK', target, headers, lockBody(scope))).headers['lock-token'],
  });
}

const hrefs = ({ text }) =>
  Array.from(text.matchAll(/<D:response><D:href>(.*?)</g), ([, href]) => href).sort();

afterEach(() => void vi.useRealTimers());

test("the syntax gives the JSON of Caddy's module", async () => {
  const handler = await adapterWith(plugin.modules).handler(
    'webdav /d/* { ; root /srv ; prefix /d ; }',
  );
  expect(handler).toEqual({ handler: 'webdav', root: '/srv', prefix: '/d' });
});

test('any name can be put, listed, read in part and moved', async () => {
  await using dav = await share();
  for (const name of ['a b&<c>.txt', '%2e%2e', 'é😀?#', '{env.HOME}', 'back\\slash', '\x01']) {
    const url = `/dav/sub/${encodeURIComponent(name)}`;
    const { status, headers } = await dav.ask('PUT', url, {}, 'hello');
    expect([status, await dav.read(`share/sub/${name}`)]).toEqual([201, 'hello']);
    const listing = await dav.ask('PROPFIND', '/dav/sub/', { depth: '1' });
    expect(hrefs(listing)).toContain(url);
    expect(listing.text).toContain(`<D:getetag>${headers.etag}<`);
    expect(listing.text).not.toMatch(/<c>|\x01/);
    expect(await dav.ask('GET', url, { range: 'bytes=1-2' })).toMatchObject({
      text: 'el',
      headers: { etag: headers.etag },
    });
    expect(await dav.status('MOVE', url, { destination: url.replace('/sub', '') })).toBe(201);
    expect(await dav.read(`share/${name}`)).toBe('hello');
  }
});

test('under handle_path, URLs keep the part that was cut off', async () => {
  await using dav = await share('root {$DIR}/share ; handle_path /files/* { ; webdav ; }');
  expect(hrefs(await dav.ask('GET', '/files/'))).toEqual([
    '/files/',
    '/files/a.txt',
    '/files/sub/',
  ]);
  expect(await dav.status('COPY', '/files/sub', { destination: '/files/copy' })).toBe(201);
  expect(await dav.read('share/copy/b.txt')).toBe('b');
});

describe('the root', () => {
  async function linked() {
    const dav = await share();
    await symlink('../share-other', dav.file('share/out'));
    await symlink('../../share-other/secret.txt', dav.file('share/sub/leak.txt'));
    await symlink('../share-other/new.txt', dav.file('share/dangling'));
    await symlink('..', dav.file('share/sub/circle'));
    await symlink('../a.txt', dav.file('share/sub/alias.txt'));
    return dav;
  }

  test('is left by no path and no Destination', async () => {
    await using dav = await linked();
    const name = fc.constantFrom(
      '..',
      '%2e%2e',
      '..%2f',
      '%252e%252e',
      '..%5c',
      '.',
      '',
      'out',
      'sub',
      'circle',
      'leak.txt',
      'dangling',
      'share-other',
      'secret.txt',
      '%00',
      '%ff',
    );
    const url = fc
      .array(name, { minLength: 1, maxLength: 4 })
      .map((names) => `/dav/${names.join('/')}`);
    const method = fc.constantFrom('GET', 'PUT', 'MKCOL', 'PROPFIND', 'COPY', 'LOCK');
    const property = fc.asyncProperty(method, url, async (verb, target) => {
      const body = { PUT: 'new', LOCK: lockBody('shared') }[verb];
      const replies = [
        await dav.ask(verb, target, { destination: '/dav/copy' }, body),
        await dav.ask('COPY', '/dav/a.txt', { destination: target, overwrite: 'F' }),
      ];
      for (const { status, text } of replies)
        expect([status < 500, text === 'secret']).toEqual([true, false]);
    });
    await fc.assert(property, { seed: 1, numRuns: 150 });
    expect((await readdir(dav.dir)).filter((each) => !/^(data|config)$/.test(each))).toEqual([
      'share',
      'share-other',
    ]);
    expect([await dav.list('share-other'), await dav.read('share-other/secret.txt')]).toEqual([
      ['secret.txt'],
      'secret',
    ]);
  });

  test('hides and refuses links that lead out, and follows the others', async () => {
    await using dav = await linked();
    for (const target of ['out/secret.txt', 'out/none/a', 'sub/leak.txt', 'dangling']) {
      for (const method of ['GET', 'PUT', 'DELETE', 'PROPFIND', 'MOVE']) {
        expect(await dav.status(method, `/dav/${target}`, { destination: '/dav/x' })).toBe(403);
      }
    }
    expect(hrefs(await dav.ask('PROPFIND', '/dav/sub'))).toEqual([
      '/dav/sub/',
      '/dav/sub/alias.txt',
      '/dav/sub/b.txt',
      '/dav/sub/circle/',
    ]);
    expect(await dav.status('COPY', '/dav/sub', { destination: '/dav/copy' })).toBe(201);
    expect(await dav.list('share/copy')).toEqual(['alias.txt', 'b.txt']);
    await dav.ask('PUT', '/dav/sub/alias.txt', {}, 'new');
    expect(await dav.status('DELETE', '/dav/sub')).toBe(204);
    expect([await dav.read('share/a.txt'), await dav.read('share-other/secret.txt')]).toEqual([
      'new',
      'secret',
    ]);
  });

  test.for([
    ['/dav/../share-other/x', 403],
    ['/dav/%2e%2e/x', 403],
    ['/davx/a', 403],
    ['/dav/', 403],
    ['/dav/sub/deeper', 403],
    ['/dav/sub/circle/sub/deeper', 403],
    ['http://other.test/dav/x', 502],
    ['/dav/%zz', 400],
    ['x', 400],
    ['/dav/none/x', 409],
  ])('a folder that is moved to %s gives %i', async ([destination, status]) => {
    await using dav = await linked();
    expect(await dav.status('MOVE', '/dav/sub', { destination })).toBe(status);
    expect(await dav.read('share/sub/b.txt')).toBe('b');
  });

  test('is not left by a request under which a folder with a link is moved', async () => {
    const files = { 'share/one/in/secret.txt': 'harmless', 'share/two/a': '', ...FILES };
    await using dav = await share(SITE, files);
    await symlink(dav.file('share-other'), dav.file('share/two/in'));
    const move = (from, to) => dav.status('MOVE', `/dav/${from}`, { destination: `/dav/${to}` });
    const list = { depth: '1' };
    for (const [request, leak] of [
      [['GET', '/dav/here/in/secret.txt'], /secret$/],
      [['PROPFIND', '/dav/here/in/', list], /getcontentlength>6</],
      [['COPY', '/dav/here/in/secret.txt', { destination: '/dav/copy' }], /secret$/],
      [['PUT', '/dav/here/in/secret.txt', {}, 'new'], /secret$/],
    ]) {
      await move('one', 'here');
      // The swap comes just after the path has been checked.
      const { find } = Share.prototype;
      const spy = vi.spyOn(Share.prototype, 'find').mockImplementationOnce(async function (names) {
        const found = await find.call(this, names);
        expect([await move('here', 'one'), await move('two', 'here')]).toEqual([201, 201]);
        return found;
      });
      const before = (await stat(dav.file('share-other'))).mtimeMs;
      const { status, text } = await dav.ask(...request);
      spy.mockRestore();
      expect.soft(text + (await dav.read('share/copy').catch(() => ''))).not.toMatch(leak);
      expect.soft(status).toBe(409);
      expect.soft((await stat(dav.file('share-other'))).mtimeMs).toBe(before);
      await move('here', 'two');
    }
  });

  test('cannot be removed, nor be widened by a placeholder', async () => {
    await using dav = await share('webdav { ; root {$DIR}/share/{header.user} ; }');
    expect(await dav.status('GET', '/b.txt', { user: 'sub' })).toBe(200);
    expect(await dav.status('DELETE', '/', { user: 'sub' })).toBe(403);
    for (const user of ['', '.', '..', '../share-other'])
      expect(await dav.status('GET', '/', { user })).toBe(403);
  });
});

describe('an upload', () => {
  async function begin(dav, more = '') {
    const client = rawClient(
      dav.port,
      `PUT /dav/a.txt HTTP/1.1\r\nHost: a\r\n${more}Content-Length: 6\r\n\r\nnew`,
    );
    await expect.poll(() => readdir(dav.file('share'))).toHaveLength(3);
    return client;
  }

  test('is seen only when it is whole, and keeps the mode of the file', async () => {
    await using dav = await share();
    await chmod(dav.file('share/a.txt'), 0o640);
    using client = await begin(dav);
    expect((await dav.ask('GET', '/dav/a.txt')).text).toBe('old');
    expect(hrefs(await dav.ask('GET', '/dav/'))).toHaveLength(3);
    const [temporary] = await dav.list('share');
    expect(await dav.status('GET', `/dav/${temporary}`)).toBe(403);
    client.socket.write('new');
    await expect.poll(() => client.text).toContain(' 204 ');
    expect([
      await dav.read('share/a.txt'),
      (await stat(dav.file('share/a.txt'))).mode & 0o777,
    ]).toEqual(['newnew', 0o640]);
  });

  test('that is cut leaves nothing', async () => {
    await using dav = await share();
    (await begin(dav)).socket.destroy();
    await expect.poll(() => readdir(dav.file('share'))).toHaveLength(2);
    expect(await dav.read('share/a.txt')).toBe('old');
  });

  test('does not pass a lock that was taken meanwhile', async () => {
    await using dav = await share();
    using client = await begin(dav);
    await dav.lock('/dav/a.txt');
    client.socket.write('new');
    await expect.poll(() => client.text).toContain(' 423 ');
    expect(await dav.read('share/a.txt')).toBe('old');
  });

  test('with a condition wins once among many', async () => {
    await using dav = await share();
    const { etag } = (await dav.ask('HEAD', '/dav/a.txt')).headers;
    const race = async (...request) =>
      (
        await Promise.all(['one', 'two', 'six'].map((body) => dav.status('PUT', ...request, body)))
      ).sort();
    expect(await race('/dav/a.txt', { 'if-match': etag })).toEqual([204, 412, 412]);
    expect(await race('/dav/new.txt', { 'if-none-match': '*' })).toEqual([201, 412, 412]);
  });

  test('of a part is refused, so that it does not replace the whole', async () => {
    await using dav = await share();
    expect(await dav.status('PUT', '/dav/a.txt', { 'content-range': 'bytes 0-0/3' }, 'x')).toBe(
      400,
    );
  });
});

describe('a lock', () => {
  test('guards its file from every side, outlives a reload, and runs out', async () => {
    await using dav = await share();
    await symlink('sub', dav.file('share/alias'));
    const token = await dav.lock('/dav/sub/b.txt', { timeout: 'Second-600' });
    await dav.reload(`${dav.config}\n:{$PORT_2} {\n}`);
    const attempts = [
      ['PUT', '/dav/alias/b.txt'],
      ['DELETE', '/dav/sub'],
      ['MOVE', '/dav/sub', { destination: '/dav/moved' }],
      ['COPY', '/dav/a.txt', { destination: '/dav/sub/b.txt' }],
      ['MOVE', '/dav/a.txt', { destination: '/dav/sub' }],
      ['LOCK', '/dav/', {}, lockBody()],
    ];
    for (const attempt of attempts) expect(await dav.status(...attempt)).toBe(423);
    expect(await dav.status('PUT', '/dav/sub/b.txt', { if: '(<urn:other>)' })).toBe(412);
    expect(await dav.status('PUT', '/dav/sub/b.txt', { if: `(${token}) junk` })).toBe(400);
    expect(await dav.status('PUT', '/dav/sub/b.txt', { if: `(${token})` })).toBe(204);
    expect((await dav.ask('PROPFIND', '/dav/sub')).text).toContain('<D:owner>a&#60;b</D:owner>');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 601_000 });
    expect(await dav.status('DELETE', '/dav/sub')).toBe(204);
  });

  test('of depth 0 on a folder guards its list of members, and ends with the folder', async () => {
    await using dav = await share();
    const token = await dav.lock('/dav/sub', { depth: '0' });
    expect(await dav.status('PUT', '/dav/sub/b.txt')).toBe(204);
    expect(await dav.status('PUT', '/dav/sub/c.txt')).toBe(423);
    expect(await dav.status('DELETE', '/dav/sub', { if: `(${token})` })).toBe(204);
    await mkdir(dav.file('share/sub'));
    expect(await dav.status('PUT', '/dav/sub/c.txt')).toBe(201);
  });

  test('that is shared lets each holder write', async () => {
    await using dav = await share();
    const tokens = [
      await dav.lock('/dav/a.txt', {}, 'shared'),
      await dav.lock('/dav/', {}, 'shared'),
    ];
    for (const token of tokens)
      expect(await dav.status('PUT', '/dav/a.txt', { if: `(${token})` })).toBe(204);
    expect(await dav.status('PUT', '/dav/a.txt')).toBe(423);
  });
});

test.for([
  [
    'an entity',
    '<!DOCTYPE p [<!ENTITY a "b">]><propfind xmlns="DAV:"><allprop/>&a;</propfind>',
    400,
  ],
  ['an unknown entity', '<propfind xmlns="DAV:"><allprop/>&nbsp;</propfind>', 400],
  [
    'deep nesting',
    `<propfind xmlns="DAV:"><prop>${'<a>'.repeat(99)}${'</a>'.repeat(99)}</prop></propfind>`,
    400,
  ],
  ['an open end', '<propfind xmlns="DAV:"><allprop/>', 400],
  ['over 64 KiB', `<propfind xmlns="DAV:"><allprop/>${' '.repeat(70_000)}</propfind>`, 413],
  ['UTF-16', Buffer.from('\ufeff<propfind xmlns="DAV:"><allprop/></propfind>', 'utf16le'), 207],
])('an XML body with %s gets the right status', async ([, body, status]) => {
  await using dav = await share();
  expect(await dav.status('PROPFIND', '/dav/', {}, body)).toBe(status);
});
