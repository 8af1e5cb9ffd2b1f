import { utimes } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startServer } from '../../../../test/kit/index.ts';

const files = {
  'a.txt': 'a',
  'app.1.js': 'the longest',
  'app.2.js': '',
  'app.3.js': 'new',
  'dir/x.txt': '',
  'remote.php': '',
  'a.php.d/b.php': '',
  'İ.PHP': '',
  '[id].1.js': '',
};

/** The arguments of the matcher, a request, and the relative path, type and remainder. */
const cases = [
  ['', '/a.txt', '/a.txt file '],
  ['', '/dir', 'none'],
  ['', '/dir/', 'none'],
  ['', '/*.txt', 'none'],
  ['', '/a.txt%00', 'none'],
  ['', '/../../a.txt', '/a.txt file '],
  ['{path} {path}/', '/dir', '/dir/ directory '],
  ['{path} {path}/', '/', '/ directory '],
  ['{path}/', '/a.txt', 'none'],
  ['{path} a.txt', '/none', '/a.txt file '],
  ['{path} =410', '/none', 410],
  ['{path} =410', '/a.txt', '/a.txt file '],
  ['/*/?.txt', '/', '/dir/x.txt file '],
  ['{path}.*.js', '/app', '/app.1.js file '],
  ['{path}.*.js', '/[id]', '/[id].1.js file '],
  ['{path}.*.js', '/a*', 'none'],
  ['app.*.js {\n try_policy smallest_size\n}', '/', '/app.2.js file '],
  ['a.txt app.*.js =404 {\n try_policy largest_size\n}', '/', '/app.1.js file '],
  ['app.*.js {\n try_policy most_recently_modified\n}', '/', '/app.3.js file '],
  ['{path} gone.html {\n try_policy first_exist_fallback\n}', '/none', '/gone.html file '],
  ['{\n split_path .php\n}', '/remote.php/dav/x', '/remote.php file /dav/x'],
  ['{\n split_path .php\n}', '/%C4%B0.PHP/x', '/İ.PHP file /x'],
  ['{\n split_path .php\n}', '/remote.phpx/y', 'none'],
  ['{\n split_path .php\n}', '/remote.php/a.php/x', '/remote.php file /a.php/x'],
  ['{\n split_path .php\n}', '/a.php.d/b.php/x', 'none'],
  ['{\n root {$DIR}/dir\n}', '/x.txt', '/x.txt file '],
];

const sites = cases.map(
  ([matcher], index) => `http://case${index}:{$PORT} {
    root {$DIR}
    @found file ${matcher}
    respond @found "{file_match.relative} {file_match.type} {file_match.remainder}"
    respond none
  }`,
);

const queries = `http://queries:{$PORT} {
  root {$DIR}
  try_files {path} /none?a=1 /remote.php?p={path} /a.txt
  respond "{uri} {file_match.absolute}"
}`;

let server;
beforeAll(async () => {
  server = await startServer([...sites, queries].join('\n'), { files });
  await utimes(`${server.dir}/app.3.js`, 4e9, 4e9);
});
afterAll(() => server.stop());

test.for(cases.map((each, index) => [...each, index]))(
  'file %j on %s gives %s',
  async ([, target, expected, index]) => {
    const { status, text } = await server.send(target, { headers: { Host: `case${index}` } });
    expect(status === 200 ? text : status).toBe(expected);
  },
);

test('try_files rewrites once, and changes the query only for a file that has one', async () => {
  const ask = async (target) => (await server.send(target, { headers: { Host: 'queries' } })).text;
  expect(await ask('/a.txt?q')).toBe(`/a.txt?q ${server.dir}/a.txt`);
  expect(await ask('/page?q')).toMatch(/^\/remote\.php\?p=%2Fpage /);
});
