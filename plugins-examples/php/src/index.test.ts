import { existsSync, readFileSync, statSync } from 'node:fs';
import { chmod, rename, rm, symlink } from 'node:fs/promises';
import path from 'node:path';
import { startServer } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { describeError } from '../../../sdk/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { pluginWorkspace } from '../../../test/support/plugin-binary.ts';
import { isRunning } from '../../../test/support/processes.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';
import { findFpm, processCounts } from './settings.ts';

const caddyfile = (site, options = '', globals = '') =>
  `{ ; ${globals} ; frankenphp { ; num_threads 2 ; ${options} ; } ; }
  :{$PORT} { ; bind 127.0.0.1 ; root {$DIR}/public ; ${site} ; }`.replaceAll(' ; ', '\n');

const REPORT = `echo json_encode(['ran' => basename(dirname(__FILE__)) . '/' . basename(__FILE__),
  'body' => file_get_contents('php://input'), 'cwd' => getcwd(), 'pid' => getmypid(),
  'ini' => ini_get_all(null, false)] + $_SERVER);`;
const SCRIPT = `<?php /* SOURCE */ ${REPORT}`;
const FILES = {
  'public/index.php': SCRIPT,
  'public/other.php': SCRIPT,
  'public/LOUD.PHP': SCRIPT,
  'public/page.phtml': SCRIPT,
  'public/OLD.PHTML': SCRIPT,
  'public/blog/index.php': SCRIPT,
  'public/upload.jpg': SCRIPT.replace('SOURCE', ''),
  'public/style.css': 'body {}',
  'public/frankenphp-worker.php': '<?php exit("must be in worker mode");',
  // It goes on until the test makes the file `go`.
  'public/slow.php': `<?php touch('began'); while (!file_exists('go')) usleep(10000); ${REPORT}`,
  'public/crash.php': `<?php file_put_contents('runs', 'x', FILE_APPEND); exec('kill -9 ' . getmypid());`,
  'public/noisy.php': `<?php file_put_contents('php://stderr', "a complaint\\n");`,
  'loop.php': `<?php $boot = 1; while (true) frankenphp_handle_request(function () { ${REPORT} });`,
  'secret.php': SCRIPT,
};

const start = (...config) => startServer(caddyfile(...config), { plugins: [plugin], files: FILES });
const report = async (server, target = '/', options) =>
  JSON.parse((await server.send(target, options)).text);
const folderOf = ({ PHP_INI_SCAN_DIR }) => PHP_INI_SCAN_DIR.match(/[^:]+\/tsddy-php-\w+$/)[0];
const messages = (server) => server.logs.map(({ message }) => message).join('\n');
const masters = (server) => server.logs.flatMap(({ fields }) => fields?.pid ?? []);

test("the Caddyfile gives FrankenPHP's JSON", async () => {
  const adapter = adapterWith(plugin.modules);
  const { apps } = await adapter.json(`{ ; frankenphp {
    num_threads 4 ; max_threads auto ; max_wait_time 2s ; max_requests 9
    php_ini memory_limit 1G ; php_ini { ; a.b "c d" ; }
    worker /a.php 3 ; worker b.php watch
    worker { ; file c.php ; env A b ; watch ; watch /x ; name c ; max_consecutive_failures -1 ; }
  } ; }`);
  const everything = './**/*.{env,php,twig,yaml,yml}';
  expect(apps.frankenphp).toEqual({
    num_threads: 4,
    max_threads: -1,
    max_wait_time: 2e9,
    max_requests: 9,
    php_ini: { memory_limit: '1G', 'a.b': 'c d' },
    workers: [
      { file_name: '/a.php', num: 3 },
      { file_name: 'b.php', watch: [everything] },
      {
        file_name: 'c.php',
        env: { A: 'b' },
        watch: [everything, '/x'],
        name: 'c',
        max_consecutive_failures: -1,
      },
    ],
  });
  expect(
    await adapter.handler(
      'php { ; root /r ; split .a .b ; env A b ; resolve_root_symlink false ; }',
    ),
  ).toEqual({
    handler: 'php',
    root: '/r',
    split_path: ['.a', '.b'],
    env: { A: 'b' },
    resolve_root_symlink: false,
  });
});

test.each([
  ['php_server { ; hot_reload ; }', '', 'hot_reload is not built'],
  ['php_server { ; file_server on ; }', '', 'expected "file_server off"'],
  ['php { ; split .ρhp ; }', '', 'use ASCII characters'],
  ['php', 'worker { ; num 1 ; }', 'a worker needs a file'],
  ['php', 'worker a.php { ; match * ; }', 'match is only for a worker of php'],
  ['php', 'max_threads 1', 'must not be less than num_threads'],
  ['php', 'php_ini "a=b" c', 'php_ini'],
  ['php', 'php_fpm /no/php-fpm', 'the program /no/php-fpm was not found'],
  ['php', 'php_fpm false', 'php-fpm exited with status 1'],
])('%s with the option "%s" is refused', async (site, options, message) => {
  expect(await start(site, options).catch(describeError)).toContain(message);
});

test('the newest php-fpm is taken, unless one has no version in its name', async () => {
  const programs = ['a/php-fpm7.4', 'a/php-fpm8.3', 'b/php-fpm82', 'c/php-fpm'];
  await using scratch = await Scratch.create(
    Object.fromEntries([...programs, 'b/php-fpm9.0'].map((name) => [name, ''])),
  );
  const at = (name) => path.join(scratch.dir, name);
  for (const name of programs) await chmod(at(name), 0o755);
  expect(findFpm(['none', 'a', 'b'].map(at))).toBe(at('a/php-fpm8.3'));
  expect(findFpm(['a', 'c'].map(at))).toBe(at('c/php-fpm'));
  expect(findFpm([at('none')])).toBeUndefined();
});

test.each([
  [{}, 8, 8],
  [{ max_threads: 3 }, 3, 3],
  [{ num_threads: 2, max_threads: 20 }, 2, 20],
  [{ max_threads: -1, php_ini: { memory_limit: '256M' } }, 8, 16],
])('on 4 cores and 4 GiB, %j runs %i to %i processes', (config, fewest, most) => {
  expect(processCounts(config, { cores: 4, bytes: 2 ** 32 })).toEqual({ fewest, most });
});

describe.skipIf(lacks('php-fpm'))('routes', () => {
  let server;
  const serve = (site, options) => server.reload(caddyfile(site, options));
  beforeAll(async () => (server = await start('php_server')));
  afterAll(() => server.stop());

  test.each([
    ['/', 'public/index.php', '/index.php', ''],
    ['/users/7?a=b', 'public/index.php', '/index.php', ''],
    ['/other.php/x%20y/%7Bphp.root%7D', 'public/other.php', '/other.php', '/x y/{php.root}'],
    ['/missing.php', 'public/index.php', '/index.php', ''],
    ['/blog/', 'blog/index.php', '/blog/index.php', ''],
    ['/other.php/x.php', 'public/other.php', '/other.php', '/x.php'],
    ['/upload.jpg/x.php', 'public/index.php', '/index.php', ''],
  ])('php_server has %s run %s', async (target, ran, name, info) => {
    await serve('php_server');
    expect(await report(server, target, { method: 'POST', body: 'a=1' })).toMatchObject({
      ran,
      body: 'a=1',
      REQUEST_URI: target,
      QUERY_STRING: target.split('?')[1] ?? '',
      SCRIPT_NAME: name,
      PATH_INFO: info,
      PATH_TRANSLATED: info && `${server.dir}/public${info}`,
      PHP_SELF: name + info,
      DOCUMENT_ROOT: `${server.dir}/public`,
      SCRIPT_FILENAME: `${server.dir}/public${name}`,
    });
  });

  test('php_server sends files, and adds the slash of a folder on this host only', async () => {
    await serve('php_server');
    expect((await server.send('/style.css')).text).toBe('body {}');
    expect((await server.send('/blog?a')).headers.location).toBe('/blog/?a');
    for (const target of ['//blog', '//evil.test/..%2fblog', '/%5cevil.test/../blog']) {
      expect((await report(server, target)).ran).toBe('blog/index.php');
    }
  });

  test.each([
    'php_server',
    'php_server { ; index off ; }',
    'php_server { ; split .phtml ; }',
    'php_server { ; try_files {path} =404 ; }',
    'php_server { ; worker ../loop.php { ; match /api/* ; } ; }',
    'php',
  ])("%s never sends a script's source, nor runs an upload", async (site) => {
    await serve(site);
    const endings = ['', '/', '/.', '/x/..', '%2f', '%00', '%00.css', '.', '%20', '?.css', ';.css'];
    const scripts = [
      '/other.php',
      '//./other.ph%70',
      '/page.phtml',
      '/OLD.PHTML',
      '/blog/../other.php',
    ];
    for (const target of scripts.flatMap((script) => endings.map((ending) => script + ending))) {
      expect((await server.send(target)).text, target).not.toContain('SOURCE');
    }
    for (const target of [
      '/upload.jpg',
      '/upload.jpg/a.php',
      '/upload.jpg%00.php',
      '/../secret.php',
    ]) {
      expect((await server.send(target)).text, target).not.toMatch(/"ran":"[^"]*(upload|secret)/);
    }
  });

  test('php_server takes a matcher, a root, variables and "file_server off"', async () => {
    await serve(`root /*.css /nowhere ; php_server /*.css {
      root {$DIR}/public ; file_server off ; env WHO {header.Who} ; }`);
    expect((await server.send('/other.php')).text).toBe('');
    const answer = await report(server, '/style.css', { headers: { Who: '{env.HOME}' } });
    expect(answer).toMatchObject({ ran: 'public/index.php', WHO: '{env.HOME}' });
  });

  test('a root that is a link is followed anew for each request', async () => {
    await symlink('public', `${server.dir}/current`);
    await serve('php_server { ; root {$DIR}/current ; }');
    expect((await report(server)).DOCUMENT_ROOT).toBe(`${server.dir}/public`);
    await symlink('public/blog', `${server.dir}/next`);
    await rename(`${server.dir}/next`, `${server.dir}/current`);
    expect((await report(server)).ran).toBe('blog/index.php');
  });

  test("a front controller that is a worker, as Symfony's, is served with a warning", async () => {
    await serve(`@missing not file {path} ; rewrite @missing index.php ; @front path index.php
      php @front { ; worker { ; file {$DIR}/public/index.php ; watch ; env MODE w ; } ; }
      file_server { ; hide *.php ; }`);
    const answer = await report(server, '/users?page=2');
    expect(answer).toMatchObject({
      MODE: 'w',
      cwd: `${server.dir}/public`,
      PHP_SELF: '/index.php',
      REQUEST_URI: '/users?page=2',
      SCRIPT_FILENAME: `${server.dir}/public/index.php`,
    });
    expect(answer).not.toHaveProperty('FRANKENPHP_WORKER');
    expect((await server.send('/other.php')).status).toBe(404);
    expect(messages(server)).toMatch(
      /index.php is not kept running.*classic.*without effect: watch/,
    );
  });

  test("Octane's worker gives way to Laravel's index.php", async () => {
    await serve(
      'route { ; php_server { ; index frankenphp-worker.php ; resolve_root_symlink ; } ; }',
      'worker "{$DIR}/public/frankenphp-worker.php" 4',
    );
    expect(await report(server, '/login')).toMatchObject({
      ran: 'public/index.php',
      SCRIPT_NAME: '/index.php',
    });
  });

  test("a worker's loop serves one request, for the paths that it matches", async () => {
    await serve('php_server { ; worker {$DIR}/loop.php { ; match /api/* *.css ; env A b ; } ; }');
    expect(await report(server, '/api/users')).toMatchObject({
      SCRIPT_FILENAME: `${server.dir}/loop.php`,
      A: 'b',
    });
    expect((await server.send('/style.css')).text).toBe('body {}');
    expect(await report(server, '/other.php')).not.toHaveProperty('A');
  });

  test('a script that crashes is not run again, and what scripts complain of is logged', async () => {
    await serve('php_server');
    expect((await server.send('/crash.php')).status).toBe(502);
    expect(readFileSync(`${server.dir}/public/runs`, 'utf8')).toBe('x');
    await server.send('/noisy.php');
    await expect.poll(() => server.logs.map(({ fields }) => fields?.text)).toContain('a complaint');
  });

  test('all those reloads have kept one php-fpm', () => {
    expect(masters(server)).toHaveLength(1);
  });
});

describe.skipIf(lacks('php-fpm'))('php-fpm', () => {
  async function slowRequest(server) {
    const answer = report(server, '/slow.php');
    await expect.poll(() => existsSync(`${server.dir}/public/began`)).toBe(true);
    return () => new Scratch(server.dir).write({ 'public/go': '' }).then(() => answer);
  }

  test('php_ini reaches PHP as it is written', async () => {
    const ini = {
      'session.save_path': 'tcp://a:1?auth=b;c&d',
      'session.cookie_samesite': 'None',
      user_agent: 'say "hi" \\ ${HOME} (',
      post_max_size: '3M',
    };
    const lines = Object.entries(ini).map(([name, value]) => `php_ini ${name} \`${value}\``);
    await using server = await start(
      'php_server { ; worker {$DIR}/public/index.php ; }',
      `${lines.join('\n')} ; php_ini error_reporting "E_ERROR | (E_PARSE & ~E_NOTICE)"
      php_ini expose_php off ; php_ini open_basedir {$DIR} ; max_threads 4`,
    );
    expect((await report(server)).ini).toMatchObject({
      ...ini,
      error_reporting: '5',
      expose_php: '',
    });
  });

  test('new settings get a new one, and the old one finishes its requests', async () => {
    await using server = await start('php_server', 'php_ini precision 5');
    const finish = await slowRequest(server);
    await expect(server.reload(caddyfile('php_server', 'php_fpm false'))).rejects.toThrow('exited');
    await server.reload(caddyfile('php_server', 'php_ini precision 6'));
    expect((await report(server)).ini.precision).toBe('6');
    expect((await finish()).ini.precision).toBe('5');
    await expect.poll(() => masters(server).map(isRunning)).toEqual([false, false, true]);
  });

  test('it is restarted after a crash, and a request waits for that', async () => {
    await using server = await start('php_server');
    const { pid } = await report(server);
    process.kill(masters(server)[0], 'SIGKILL');
    await expect.poll(() => messages(server)).toContain('php-fpm has ended');
    expect((await report(server, '/', { method: 'POST', body: 'kept' })).body).toBe('kept');
    expect(isRunning(pid)).toBe(false);
  });

  test('it comes back when its folder is deleted, and ends when no site needs it', async () => {
    await using server = await start('php_server');
    await rm(folderOf(await report(server)), { recursive: true });
    await expect.poll(async () => (await server.send('/')).status).toBe(200);
    await server.reload(caddyfile('respond ok'));
    await expect.poll(() => masters(server).map(isRunning)).toEqual([false, false]);
  });

  test('a request waits no longer than max_wait_time for a process', async () => {
    await using server = await start(
      'php_server',
      'num_threads 1 ; max_wait_time 100ms ; worker {$DIR}/public/slow.php',
    );
    const finish = await slowRequest(server);
    expect((await server.send('/')).status).toBe(503);
    await finish();
    expect((await server.send('/')).status).toBe(200);
  });

  test('two binaries share nothing, and leave no process behind however they end', async () => {
    const globals = 'workers 2 ; admin 127.0.0.1:{$PORT_ADMIN}';
    const files = { ...FILES, Caddyfile: caddyfile('php_server', '', globals) };
    await using one = await pluginWorkspace(files, { env: { APP_ENV: 'one' } });
    await using two = await pluginWorkspace(files, { env: { APP_ENV: 'two' } });
    const [stopped, killed] = await Promise.all([one.serve(), two.serve()]);
    const reports = [await report(one), await report(two)];
    const folders = reports.map(folderOf);
    expect(reports.map((each) => each.APP_ENV)).toEqual(['one', 'two']);
    expect(folders.map((folder) => statSync(folder).mode & 0o777)).toEqual([0o700, 0o700]);

    const restart = `http://127.0.0.1:${one.ports.PORT_ADMIN}/frankenphp/workers/restart`;
    expect((await fetch(restart, { method: 'POST' })).status).toBe(200);
    await expect.poll(() => isRunning(reports[0].pid)).toBe(false);
    const finish = await slowRequest(one);
    stopped.child.kill('SIGTERM');
    const { pid } = await finish();
    expect(await stopped.exited).toBe(0);
    expect([isRunning(pid), existsSync(folders[0])]).toEqual([false, false]);

    expect((await report(two)).APP_ENV).toBe('two');
    const master = killed.logs().find((entry) => entry.pid).pid;
    killed.child.kill('SIGKILL');
    await expect.poll(() => [master, reports[1].pid].map(isRunning)).toEqual([false, false]);
    await rm(folders[1], { recursive: true });
  });
});
