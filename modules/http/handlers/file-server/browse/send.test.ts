import { linkSync } from 'node:fs';
import { mkdir, symlink, utimes } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startServer } from '../../../../../test/kit/index.ts';
import { pluginOf } from '../../../../../test/support/sites.ts';

const custom = `{{.Name}} {{.Path}} {{.CanGoUp}} {{.NumDirs}} {{.NumFiles}} {{.HumanTotalFileSize}} {{.Sort}} {{.Req.Method}}
{{range .Breadcrumbs}}{{.Text}}={{.Link}} {{end}}
{{range .Items}}{{.Name}} {{.URL}} {{.HumanSize}} {{.HumanModTime "2006"}} {{.HasExt ".TXT"}} {{.Tpl.Order}}{{end}}`;

const files = {
  'www/b.txt': 'x'.repeat(1536),
  'www/C.txt': 'c',
  'www/a.txt': 'aa',
  'www/z dir/in:ner.txt': 'x'.repeat(2048),
  'www/secret': '',
  'www/odd/{{env "HOME"}}\x1b': '',
  'custom.html': custom,
};

let server;
beforeAll(async () => {
  server = await startServer(
    `:{$PORT} {
      root {$DIR}/www
      templates
      handle_path /custom* {
        file_server {
          browse {$DIR}/custom.html
        }
      }
      handle_path /few/* {
        file_server {
          browse {
            sort size desc
            file_limit 2
            reveal_symlinks
          }
        }
      }
      file_server browse {
        hide {$DIR}/www/secret
      }
    }`,
    { files },
  );
  await symlink('b.txt', `${server.dir}/www/link`);
  await utimes(`${server.dir}/www/z dir/in:ner.txt`, 1e9, 1e9);
  await utimes(`${server.dir}/www/C.txt`, 1e9, 1e9);
});
afterAll(() => server.stop());

const list = async (target, headers = {}) =>
  JSON.parse(
    (await server.send(target, { headers: { Accept: 'application/json', ...headers } })).text,
  );

test.for([
  ['/', {}, 'odd/,z dir/,a.txt,b.txt,C.txt,link'],
  ['/?sort=name&order=desc', {}, 'z dir/,odd/,link,C.txt,b.txt,a.txt'],
  ['/', { Cookie: 'sort=size' }, 'odd/,z dir/,C.txt,a.txt,b.txt,link'],
  ['/?sort=time&limit=1', {}, 'C.txt'],
  ['/?offset=2&limit=2', {}, 'a.txt,b.txt'],
  ['/few/', {}, 'link,b.txt'],
])('%s with %j lists %s', async ([target, headers, names]) => {
  expect((await list(target, headers)).map(({ name }) => name).join()).toBe(names);
});

test("JSON has Caddy's fields, and a link's target only if it is to be revealed", async () => {
  expect(await list('/z%20dir/')).toEqual([
    {
      name: 'in:ner.txt',
      size: 2048,
      url: './in:ner.txt',
      mod_time: '2001-09-09T01:46:40Z',
      mode: expect.any(Number),
      is_dir: false,
      is_symlink: false,
    },
  ]);
  expect((await list('/')).at(-1)).not.toHaveProperty('symlink_path');
  expect((await list('/few/'))[0]).toMatchObject({
    is_symlink: true,
    symlink_path: 'b.txt',
    size: 1536,
  });
});

test("a custom template gets Caddy's context", async () => {
  expect((await server.send('/custom/z%20dir/')).text.split('\n')).toEqual([
    'z dir /z%20dir true 0 1 2.0 KiB namedirfirst GET',
    '/=../ z dir= ',
    'in:ner.txt ./in:ner.txt 2.0 KiB 2001 true asc',
  ]);
});

test.for([
  ['/custom', '/custom/'],
  ['//odd?sort=size', '/odd/?sort=size'],
])('%s is redirected to %s, so that its links work', async ([target, location]) => {
  expect(await server.send(target)).toMatchObject({ status: 308, headers: { location } });
});

test('a name is never run as a template, or as a command to the terminal', async () => {
  expect((await server.send('/odd/')).text).toContain('{{env &#34;HOME&#34;}}');
  expect((await server.send('/odd/', { headers: { Accept: 'text/plain' } })).text).toContain(
    '{{env "HOME"}}?\t',
  );
});

test('an unchanged listing is not sent again', async () => {
  const { headers } = await server.send('/');
  const again = await server.send('/', {
    headers: { 'If-Modified-Since': headers['last-modified'] },
  });
  expect(again.status).toBe(304);
});

test('the page says how much the limit left out', async () => {
  expect((await server.send('/few/')).text).toContain('5 more entries are not shown');
});

test('a large folder is sorted and cut as a small one is, in every format', async () => {
  const names = Array.from({ length: 3000 }, (_, index) => `f${(index * 7919) % 10_007}`);
  await mkdir(`${server.dir}/www/many`);
  for (const name of names) linkSync(`${server.dir}/www/a.txt`, `${server.dir}/www/many/${name}`);
  const sorted = names.toSorted();
  expect((await list('/many/')).map(({ name }) => name)).toEqual(sorted);
  expect((await list('/few/many/')).map(({ name }) => name)).toEqual(sorted.slice(-2).reverse());
  const { text, headers } = await server.send('/many/');
  expect(text.match(/(?<=<bdi>)f\d+/g)).toEqual(sorted);
  expect(headers['content-security-policy']).toContain(/nonce="(.+?)"/.exec(text)[1]);
  expect((await server.send('/custom/many/')).text).toContain('many /many true 0 3000');
});

test('equal requests that wait share one reading of the folder, made after they came', async () => {
  const gate = Promise.withResolvers();
  const seen = { asked: 0, listed: 0 };
  const folder = { size: 0, modified: 0, isDirectory: true };
  const fileSystem = {
    stat: (path) => (path.endsWith('index.txt') && seen.asked++, path === '.' ? folder : undefined),
    async list() {
      const entry = { ...folder, name: `after ${seen.asked}` };
      seen.listed++;
      await gate.promise;
      return [entry];
    },
    open() {},
  };
  const caddyfile = '{\nfilesystem default gated\n}\n:{$PORT} {\nfile_server browse\n}';
  const plugins = [pluginOf({ 'filesystems.gated': () => fileSystem })];
  await using gated = await startServer(caddyfile, { plugins });
  const replies = Array.from({ length: 20 }, () => gated.send('/'));
  await expect.poll(() => seen.asked).toBe(20);
  gate.resolve();
  const fresh = (await Promise.all(replies)).filter(({ text }) => text.includes('after 20'));
  expect([seen.listed, fresh.length]).toEqual([2, 19]);
});
