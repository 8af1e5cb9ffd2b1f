// The recipes of docs/sites.md, as they are printed there, in one process.
import { readFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CONFINED, root, workspace } from '../support/program.ts';

const manual = readFileSync(`${root}/docs/sites.md`, 'utf8');
const blocks = (language) =>
  Array.from(manual.matchAll(RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 'gs')), ([, code]) => code);

const SITES = ['app', 'pretty', 'errors', 'packed', 'docs', 'share'];
const sites = blocks('caddyfile').map((recipe, index) =>
  recipe.replace('example.com', `http://${SITES[index]}:{$PORT}`).replace('/srv', SITES[index]),
);

const files = {
  Caddyfile: `{\n admin off\n workers 2${CONFINED}}\nimport parts/*\nhttp://top:{$PORT} {\n file_server browse {\n hide data\n hide config\n}\n}`,
  'parts/sites': sites.join('\n'),
  'app/index.html': 'the app',
  'app/main.js': 'code',
  'pretty/about.html': 'about',
  'pretty/docs/index.html': 'docs',
  'errors/404.html': 'not here',
  'packed/index.html': '',
  'packed/index.html.gz': gzipSync('unpacked'),
  'docs/index.html': blocks('html')[0],
  'docs/pages/index.md': 'Welcome',
  'docs/pages/guide.md': '---\ntitle: A <guide>\n---\n# Start',
  'share/notes/a.md': '*hi* {{raw}}',
  'share/notes/b.txt': '{{raw}}',
};

let space;
beforeAll(async () => {
  space = await workspace(files);
  await space.serve();
});
afterAll(() => space[Symbol.asyncDispose]());

const get = (Host, target, headers) => space.send(target, { headers: { Host, ...headers } });

test.for([
  ['app', '/main.js', 200, 'code'],
  ['app', '/users/7?tab=1', 200, 'the app'],
  ['pretty', '/about', 200, 'about'],
  ['pretty', '/docs', 200, 'docs'],
  ['errors', '/deep/none', 404, 'not here'],
  ['docs', '/', 200, '<title>index</title>\n<main><p>Welcome</p>'],
  ['docs', '/guide', 200, '<title>A &lt;guide&gt;</title>\n<main><h1 id="start">Start</h1>'],
  ['docs', '/none', 404, ''],
  ['share', '/notes/a.md', 200, '<title>a.md</title><p><em>hi</em> {{raw}}</p>'],
  ['share', '/notes/b.txt', 200, '{{raw}}'],
  ['share', '/notes/', 200, 'href="./a.md"'],
  ['share', '/none.md', 404, ''],
])('the site %s answers %s with %i', async ([site, target, status, text]) => {
  expect(await get(site, target)).toMatchObject({ status, text: expect.stringContaining(text) });
});

test('a site can be stored as .gz files beside empty originals', async () => {
  const { headers, body } = await get('packed', '/', { 'Accept-Encoding': 'gzip' });
  expect([headers['content-type'], String(gunzipSync(body))]).toEqual([
    'text/html; charset=utf-8',
    'unpacked',
  ]);
});

test('an edit to a Markdown page shows on the next request', async () => {
  for (const word of ['one', 'two']) {
    await space.write({ 'docs/pages/new.md': word });
    expect((await get('docs', '/new')).text).toContain(`<p>${word}</p>`);
  }
});

test('the Caddyfile and what it imports hide themselves', async () => {
  expect((await get('top', '/Caddyfile')).status).toBe(404);
  expect((await get('top', '/parts/sites')).status).toBe(404);
  const listing = JSON.parse((await get('top', '/', { Accept: 'application/json' })).text);
  expect(listing.map(({ name }) => name.slice(0, -1))).toEqual([...SITES, 'parts'].sort());
});
