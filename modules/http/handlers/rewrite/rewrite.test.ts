import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startHandler } from '../../../../test/kit/index.ts';
import { refusalOf, serveEach } from '../../../../test/support/directives.ts';

/** Directives, a target, what it becomes, and the header A. */
const CASES = [
  ['rewrite /new', '/old?a=1', '/new?a=1'],
  ['rewrite /other /new', '/old', '/old'],
  ['rewrite ?a=b', '/x%2Fy?c=d', '/x%2Fy?a=b'],
  ['rewrite /new?', '/old?a=1', '/new'],
  ['rewrite /new#part', '/old', '/new'],
  ['rewrite /i.php?{query}&p={path}', '/a%20b?c=%26', '/i.php?c=%26&p=%2Fa+b'],
  ['rewrite /i.php?{query}&p=1', '/', '/i.php?p=1'],
  ['rewrite /i{uri}', '/a%20b%3F%2525?c=%2B', '/i/a%20b%3F%2525?c=%2B'],
  ['rewrite /i{path}', '/a%3Fb%2541', '/i/a%3Fb%2541'],
  ['rewrite /i/{file}', '/x/a%3Fb%2541', '/i/a%3Fb%2541'],
  ['@m path_regexp ^/x/(.*)\nrewrite @m /i/{re.1}', '/x/%252e%252e/a%3F', '/i/%252e%252e/a%3F'],
  ['try_files {path}.html', '/what%3F100%25', '/what%3F100%25.html'],
  [
    'rewrite /to/{header.A}?',
    '/',
    '/to/x?m=%7Bhttp.request.method%7D',
    'x?m={http.request.method}',
  ],
  ['rewrite ?a={header.A}', '/', '/?a=1%26b%3D%7Benv.HOME%7D', '1&b={env.HOME}'],
  ['uri strip_prefix /api', '/API/a%2Fb?c', '/a%2Fb?c'],
  ['uri strip_prefix api', '//%61pi', '/'],
  ['uri strip_prefix /api', '/x/%2e%2e/api/a', '/a'],
  ['uri strip_prefix /é', '/%C3%A9/a', '/a'],
  ['uri strip_prefix /a%2Fb', '/a/b/c', '/a/b/c'],
  ['uri strip_prefix /a%2Fb', '/a%2fb/c', '/c'],
  ['route {\nuri strip_prefix /a/\nrewrite /c/{path}\n}', '/a/b%3F', '/c/b%3F'],
  ['route {\nuri strip_prefix /a/\nrewrite /{uri}\n}', '/a/b?c', '/b?c'],
  ['route {\nuri strip_prefix /a\nrewrite /c{path}\n}', '/a', '/c'],
  ['route {\nrewrite /a b.php\n@b path b.php\nuri @b replace b.php c\n}', '/a', '/c'],
  ['route {\nrewrite /a b.php\n@b path b.php\nuri @b replace b.php c\n}', '/b.php', '/b.php'],
  ['route {\nrewrite /a /b.php\n@b path b.php\nuri @b replace b.php c\n}', '/a', '/b.php'],
  ['route {\nuri strip_prefix /a/\n@b path b/*\nrewrite @b /c\n}', '/a/b/d', '/c'],
  ['uri strip_prefix /a', '/a.other.test', '/.other.test'],
  ['uri strip_suffix .php', '/a%2EPHP', '/a'],
  ['uri strip_suffix /longer/than', '/than', '/than'],
  ['uri replace a $&', '/aa?a=1', '/$&$&?$&=1'],
  ['uri replace a b 1', '/aa?aa', '/ba?ba'],
  ['uri path_regexp /{2,} /', '/a///b', '/a/b'],
  ['uri path_regexp ^/(\\w)/(?P<n>\\w) /${n}x/$1', '/a/b', '/bx/a'],
  ['uri path_regexp ^/(a) /{header.A}', '/a', '/$1', '$1'],
  ['uri query +a 2', '/?b=%FF&a=1', '/?a=1&a=2&b=%FF'],
  ['uri query a {header.A}', '/?a=1&a=2', '/?a=x+%26', 'x &'],
  ['uri query {\n-a\nb>c\nd ^(.) $1$1\n}', '/?a=1&b=2&d=xy', '/?c=2&d=xxy'],
  ['uri query * o 0', '/?a=foo&b=o', '/?a=f00&b=0'],
  ['uri query -a', '/?a=1', '/'],
];

const site = (directives) => `${directives}\nrespond {uri}`;
const METHOD = 'method post\nrespond "{method} {orig_method}"';
const sites = serveEach([...CASES.map(([each]) => site(each)), METHOD], {
  shared: 'root * {$DIR}',
  files: { 'what?100%.html': '' },
});

test.for(CASES)('%j turns %s into %s', async ([directives, target, text, A = '']) => {
  expect(await sites.send(site(directives), target, { headers: { A } })).toMatchObject({ text });
});

test('method changes the method, and the original stays known', async () => {
  expect((await sites.send(METHOD)).text).toBe('POST GET');
});

test('whatever a path holds, a prefix is all that a rewrite to /i{path} adds', async () => {
  await using rewrite = await startHandler({
    handler: 'rewrite',
    uri: '/i{http.request.uri.path}',
  });
  const property = fc.asyncProperty(fc.uint8Array(), async (bytes) => {
    const { request } = await rewrite.send(`/${bytes.toHex().replace(/../g, '%$&')}?a`);
    expect([request.path, request.rawQuery]).toEqual([`/i${request.original.path}`, 'a']);
  });
  await fc.assert(property, { seed: 1 });
});

test.each([
  ['uri strip_prefx /a', 'did you mean "strip_prefix"?'],
  ['uri path_regexp ( x', 'is not a regular expression'],
  ['uri replace a b c', 'Caddyfile:2'],
  ['rewrite', 'URI'],
])('%j is refused with its cause', async (directives, message) => {
  expect(await refusalOf(directives)).toContain(message);
});
