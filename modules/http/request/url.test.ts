import { once } from 'node:events';
import http from 'node:http';
import { posix } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { phpFpm } from '../../../test/support/daemons.ts';
import { lacks } from '../../../test/support/tools.ts';
import { settled, Target } from './target.ts';
import { cleanPath, isAmbiguous, resolveDots, unescapePath } from './url.ts';

const slash = fc.constantFrom('/', '/', '/', '/', '//', '%2f', '/%2F', '%2f/');
const detour = fc.oneof(
  { weight: 3, arbitrary: fc.constant([]) },
  fc.constantFrom(['.'], ['%2e'], ['..'], ['x', '..'], ['x', '%2e%2E'], ['x', 'y', '..']),
  fc.array(fc.constantFrom('', '.', '..', '.%2e', 'x', 'admin', 'files', 'site'), { maxLength: 4 }),
);
const name = (text) =>
  fc.constantFrom(text, text, `%${text.charCodeAt(0).toString(16)}${text.slice(1)}`);

/** Paths near `path`: with detours, other slashes and escapes. Many mean the same, and some do not. */
const spellings = (path) =>
  fc
    .tuple(...path.match(/[^/]+/g).flatMap((each) => [detour, fc.tuple(name(each))]), detour)
    .chain((parts) => fc.tuple(...parts.flat().map((each) => slash.map((mark) => mark + each))))
    .chain((parts) =>
      fc.constantFrom('', '/').map((end) => `/${parts.join('').replace(/^(\/|%2f)/, '')}${end}`),
    );

test.for([
  ['/admin/.', '/admin/'],
  ['/admin/x/..', '/admin/'],
  ['/admin/..', '/'],
  ['/admin/...', '/admin/...'],
  ['//a/./b//', '/a/b/'],
])('%s is cleaned to %s', ([path, cleaned]) => expect(cleanPath(path)).toBe(cleaned));

test.for([
  ['/a%2Fb/%7Ex//y/../z?q=/..', '/a%2Fb/%7Ex//y/../z?q=/..'],
  ['/a%2Fb/../c?q=/..', '/a/c?q=/..'],
  ['/a//../c%2Fd', '/c%2Fd'],
  ['/../a', '/a'],
])('a request for %s goes on as %s', ([sent, kept]) =>
  expect(settled(new Target('GET', sent)).uri).toBe(kept),
);

test('resolving dot segments keeps the meaning of a path, and leaves no doubt', () => {
  const property = fc.property(spellings('/a/b'), (raw) => {
    expect(cleanPath(unescapePath(resolveDots(raw)))).toBe(cleanPath(unescapePath(raw)));
    expect(isAmbiguous(resolveDots(raw))).toBe(false);
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

const guards = (prefix) => ({
  path: `path ${prefix}/admin/* ${prefix}/key.pem`,
  path_regexp: `path_regexp ^${prefix}/(admin/|key.pem$)`,
});

async function expectGuarded(handlers, prefix, paths, files) {
  for (const guard of Object.values(guards(prefix))) {
    const site = `:{$PORT} {\nroot {$DIR}\n@guarded ${guard}\nroute {\nrespond @guarded 401\n${handlers}\n}\n}`;
    await using server = await startServer(site, { files });
    expect((await server.send(`${prefix}/open.txt`)).text).toBe('open');
    const property = fc.asyncProperty(
      fc.oneof(...paths.map((path) => spellings(prefix + path))),
      async (target) => !(await server.send(target)).text.includes('SECRET'),
    );
    await fc.assert(property, { seed: 1, numRuns: 250 });
  }
}

const filesIn = (folder) => ({
  [`${folder}/open.txt`]: 'open',
  [`${folder}/key.pem`]: 'SECRET',
  [`${folder}/admin/index.html`]: 'SECRET',
  [`${folder}/admin/SECRET`]: '',
});
const GUARDED = ['/admin', '/admin/index.html', '/key.pem'];

describe('no spelling of a guarded path reaches its content', () => {
  test.for([
    ['', '.', 'file_server'],
    ['', '.', 'file_server browse {\nindex none\n}'],
    ['', '.', 'try_files {path} {path}/ /open.txt\nfile_server'],
    ['', 'site', 'rewrite * /site{path}\nfile_server'],
    ['', 'site', 'rewrite * /site{uri}\nfile_server'],
    ['', 'site', 'try_files /site{path} /site{path}/ =404\nfile_server'],
    ['', 'site', 'uri path_regexp ^/ /site/\nfile_server'],
    ['/files', '.', 'handle_path /files/* {\nfile_server\n}'],
    ['/files/files', 'files', 'handle_path /files/* {\nfile_server\n}'],
  ])('below "%s", in %s, through %j', ([prefix, folder, handlers]) =>
    expectGuarded(handlers, prefix, [...GUARDED, `/${folder}/key.pem`], filesIn(folder)),
  );

  test.for(['{path}', '{uri}'])('by dots that a stripped prefix lays bare in %s', async (rest) => {
    const handlers = `handle_path /files* {\nrewrite * /site${rest}\nfile_server\n}`;
    const files = { ...filesIn('.'), 'site/open.txt': 'open' };
    await using server = await startServer(`:{$PORT} {\nroot {$DIR}\n${handlers}\n}`, { files });
    expect((await server.send('/files/open.txt')).text).toBe('open');
    for (const dots of ['../', '%2e%2E/', '..%2f', '..//', '../x/../']) {
      expect((await server.send(`/files${dots}key.pem`)).status).toBe(404);
    }
  });

  describe('through a proxy', () => {
    const readings = {
      'resolves dots and then decodes': (url) =>
        decodeURIComponent(new URL(`http://a${url}`).pathname),
      'decodes and then resolves dots': (url) =>
        new URL(`http://a${decodeURIComponent(url)}`).pathname,
      'merges slashes first': (url) => posix.normalize(decodeURIComponent(url)),
    };
    test.for(Object.keys(readings))('to a back end that %s', async (kind) => {
      await using backend = http.createServer(({ url }, response) => {
        const path = readings[kind](url);
        response.end(/^\/admin\/|^\/key.pem$/.test(path) ? 'SECRET' : 'open');
      });
      await once(backend.listen(0, '127.0.0.1'), 'listening');
      const proxy = `reverse_proxy 127.0.0.1:${backend.address().port}`;
      await expectGuarded(proxy, '', GUARDED);
      await expectGuarded(`handle_path /files/* {\n${proxy}\n}`, '/files', GUARDED);
    });
  });

  describe.skipIf(lacks('php-fpm'))('through FastCGI', () => {
    let php;
    beforeAll(async () => {
      const secret = '<?php echo "SECRET";';
      php = await phpFpm({
        'www/index.php': '<?php echo "open";',
        'www/admin/index.php': secret,
        'www/admin/tool.php': secret,
      });
    });
    afterAll(() => php[Symbol.asyncDispose]());

    test('by php_fastcgi', () =>
      expectGuarded(`root ${php.scratch.dir}/www\nphp_fastcgi ${php.address}`, '', [
        '/admin',
        '/admin/tool.php',
        '/admin/index.php/more',
      ]));
  });
});
