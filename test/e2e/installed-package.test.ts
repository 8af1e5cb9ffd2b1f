import { existsSync, readFileSync } from 'node:fs';
import { cp, mkdir, rm } from 'node:fs/promises';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { send, startServer } from '../kit/index.ts';
import { CONFINED, root, workspace } from '../support/program.ts';
import { lacks } from '../support/tools.ts';
import { buildSpace, packageIn, run, succeed } from '../support/tsbuild.ts';

const STAMP = packageIn(
  'stamp',
  {
    name: '@org/stamp',
    type: 'module',
    exports: './src/index.ts',
    keywords: ['tsddy-plugin'],
    peerDependencies: { tsddy: '>=0.1.0' },
  },
  {
    'src/index.ts': `import { defineModule, definePlugin } from 'tsddy/sdk';
    const stamp = defineModule({
      id: 'http.handlers.stamp',
      description: 'Marks each response with a header.',
      schema: {
        type: 'object',
        properties: { value: { type: 'string', description: 'Text of the header.' } },
        required: ['value'],
        additionalProperties: false,
      },
      caddyfile: { directive: 'stamp', order: { before: 'header' }, parse: (line) => ({ value: line.arg() }) },
      provision(config, ctx) {
        const value = ctx.placeholders(config.value);
        return {
          handle(request, response, next) {
            response.headers.set('X-Stamp', value(request));
            return next();
          },
        };
      },
    });
    export default definePlugin({ modules: [stamp] });`,
  },
);

/** The machine's own Node, where it has one, rather than the one that npm scripts put first. */
const folders = process.env.PATH.split(path.delimiter);
const ownFolders = folders.filter((folder) => !folder.includes('node_modules'));
const PATH = (
  ownFolders.some((folder) => existsSync(`${folder}/node`)) ? ownFolders : folders
).join(path.delimiter);

let space;
const inProject = (project) => ({ cwd: space.at(project), env: { ...space.env, PATH } });
const bin = (project, name) => space.at(project, 'node_modules/tsddy/builder/bin', `${name}.js`);

async function install(project, source) {
  await space.write({ [`${project}/package.json`]: '{"type":"module"}' });
  await succeed(
    ['npm', 'install', '--ignore-scripts', '--prefer-offline', source],
    inProject(project),
  );
}

beforeAll(async () => {
  space = await buildSpace(STAMP);
  const tarball = await succeed(['npm', 'pack', '--silent', `--pack-destination=${space.dir}`], {
    cwd: root,
  });
  await install('packed', space.at(tarball.trim()));
  await succeed(
    ['npx', 'tsbuild', '--with', '@org/stamp=../stamp', '--output', 'tsddy'],
    inProject('packed'),
  );
  await rm(space.at('stamp'), { recursive: true });
}, 400_000);
afterAll(() => space?.[Symbol.asyncDispose]());

test.skipIf(lacks('curl'))(
  'a binary with a plugin serves a site over HTTPS with nothing else at hand',
  async () => {
    await using backend = await startServer(':{$PORT} {\n respond "api {path}"\n}');
    const Caddyfile = `{
    ${CONFINED}
    admin off
  }
  localhost {
    stamp "for {path}"
    root * www
    reverse_proxy /api/* 127.0.0.1:${backend.port}
    file_server
  }`;
    await using site = await workspace(
      { Caddyfile, 'www/index.html': 'home' },
      { program: [space.at('packed/tsddy')], env: { HOME: undefined } },
    );
    expect((await site.run(['list-modules'])).stdout).toMatch(/http\.handlers\.stamp.*@org\/stamp/);
    site.start(['run']);
    const { PORT_HTTP, PORT_HTTPS } = site.ports;
    const authority = path.join(site.dir, 'data/tsddy/pki/authorities/local/root.crt');
    const curl = async (version, target) =>
      (
        await run([
          'curl',
          '-si',
          '--noproxy',
          '*',
          version,
          '--cacert',
          authority,
          `https://localhost:${PORT_HTTPS}${target}`,
        ])
      ).stdout;
    await expect
      .poll(() => curl('--http1.1', '/'), { interval: 200 })
      .toMatch(/^HTTP\/1.1 200.*x-stamp: for \/\r.*home$/is);
    expect(await curl('--http2', '/api/a')).toMatch(
      /^HTTP\/2 200.*x-stamp: for \/api\/a\r.*api \/api\/a$/s,
    );
    expect(await send(PORT_HTTP, '/a')).toMatchObject({ status: 308 });
  },
);

test('the checkout builds the same bytes from that lock', async () => {
  await mkdir(space.at('again'));
  await cp(space.at('packed/modules.lock'), space.at('again/modules.lock'));
  await space.tsbuild(['--frozen'], 'again');
  expect(readFileSync(space.at('again/tsddy')).equals(readFileSync(space.at('packed/tsddy')))).toBe(
    true,
  );
}, 200_000);

test('the exports load from node_modules', async () => {
  const script = `import { parseDuration } from 'tsddy/sdk';
    import { build } from 'tsddy/builder';
    import { startHandler } from 'tsddy/testing';
    await using handler = await startHandler('respond ok');
    console.log(parseDuration('1s'), typeof build, (await handler.send('/')).text);`;
  const { stdout, stderr } = await run(
    [process.execPath, '--input-type=module', '-e', script],
    inProject('packed'),
  );
  expect({ stdout, stderr }).toEqual({ stdout: '1000 function ok\n', stderr: '' });
});

test('the tsddy launcher serves, and passes a signal on', async () => {
  const Caddyfile = `{\n${CONFINED}\nadmin off\nworkers 1\n}\n:{$PORT} {\n respond ok\n}`;
  await using site = await workspace(
    { Caddyfile },
    { program: [bin('packed', 'tsddy')], env: { PATH } },
  );
  const server = await site.serve();
  expect((await site.send('/')).text).toBe('ok');
  server.child.kill('SIGTERM');
  expect(await server.exited).toBe(0);
  await expect(site.send('/')).rejects.toThrow('ECONNREFUSED');
});

test.skipIf(lacks('git') || !existsSync(path.join(root, '.git')))(
  'both commands work when installed from git',
  async () => {
    await install('cloned', `git+file://${root}`);
    await succeed(['npx', 'tsbuild', '--format', 'js'], inProject('cloned'));
    const version = await succeed(['npx', 'tsddy', 'version'], inProject('cloned'));
    expect(await succeed([process.execPath, 'tsddy.js', 'version'], inProject('cloned'))).toBe(
      version,
    );
  },
  400_000,
);
