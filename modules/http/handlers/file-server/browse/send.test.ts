import { symlink, utimes } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startServer } from '../../../../../test/kit/index.ts';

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
