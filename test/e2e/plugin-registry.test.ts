import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { cp, rm } from 'node:fs/promises';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { send, startServer } from '../kit/index.ts';
import { startCloudflare } from '../support/apis/cloudflare.ts';
import { startMemoryZone } from '../support/memory-zone.ts';
import { startPebble } from '../support/pebble.ts';
import { CONFINED, root, workspace } from '../support/program.ts';
import { lacks } from '../support/tools.ts';
import { buildSpace, packageIn, pluginIn, run, succeed, TSBUILD } from '../support/tsbuild.ts';

let space, registry, server, gate;
const lockOf = (file = 'modules.lock') => JSON.parse(readFileSync(space.at(file), 'utf8'));
const tsddy = (args, env) =>
  run([space.at('tsddy'), ...args], {
    cwd: space.dir,
    env: { ...space.env, TSBUILD, TSDDY_ADMIN: `unix/${space.at('admin.sock')}`, ...env },
  });

/** Publishes with npm itself, as the author of a library would. */
async function npmPublish(folder, files) {
  await space.write(files);
  const { host, port } = new URL(registry);
  const token = readFileSync(space.at('data/tsbuild/tokens', port), 'utf8');
  await succeed(['npm', 'publish', `--registry=${registry}`, `--//${host}/:_authToken=${token}`], {
    cwd: space.at(folder),
  });
}
const library = (version) =>
  packageIn(
    'library',
    {
      name: '@org/library',
      version,
      peerDependencies: { tsddy: '*' },
      scripts: { postinstall: 'exit 1' },
    },
    { 'index.js': `module.exports = '${version}';` },
  );
const user = (version) =>
  pluginIn('user', 'library', {
    name: '@org/user',
    version,
    imports: "import library from '@org/library';",
    dependencies: { '@org/library': '^1' },
  });

beforeAll(async () => {
  // Verdaccio is large, so it stays in the user's own cache from run to run.
  space = await buildSpace();
  const shared = { TSBUILD_CACHE: process.env.TSBUILD_CACHE ?? '' };
  server = space.start(['registry', 'serve', '--port', '0', '--no-uplink'], { env: shared });
  await Promise.race([once(server.child.stdout, 'data'), server.exited]);
  [registry] = /http:[\d/.:]+/.exec(server.stdout) ?? expect.fail(server.stderr);

  // Builds reach the registry only through the scope and the token in .npmrc.
  gate = await startServer(`:{$PORT} {
    @stranger not header Authorization "Bearer secret"
    respond @stranger 401
    reverse_proxy ${registry} {
      header_up -Authorization
    }
  }`);
  const address = `//127.0.0.1:${gate.port}/`;

  await cp(path.join(root, 'plugins-examples/dns-cloudflare'), space.at('cloudflare'), {
    recursive: true,
  });
  const manifest = JSON.parse(readFileSync(space.at('cloudflare/package.json'), 'utf8'));
  await space.write({
    'cloudflare/package.json': JSON.stringify({ ...manifest, name: '@org/dns-cloudflare' }),
    '.npmrc': `@org:registry=http:${address}\n${address}:_authToken=secret\ncache={$DIR}/npm-cache\nfetch-retries=0\n`,
  });
  await space.tsbuild(['publish', '--registry', registry], 'cloudflare');
  await space.tsbuild(['--with', '@org/dns-cloudflare']);
}, 400_000);
afterAll(() => Promise.all([gate?.stop(), space?.[Symbol.asyncDispose]()]));

test.skipIf(lacks('pebble'))('a published DNS plugin gets a wildcard certificate', async () => {
  await using zone = await startMemoryZone('example.test');
  await using api = await startCloudflare(zone);
  await using pebble = await startPebble({ dns: zone.server });
  const Caddyfile = `{
    ${CONFINED}
    admin off
    workers 1
    acme_ca ${pebble.directory}
    acme_ca_root ${pebble.rootFile}
  }
  *.example.test:{$PORT} {
    tls {
      dns cloudflare ${api.access.api_token} {
        api_url ${api.access.api_url}
      }
      resolvers ${zone.server}
    }
    respond wild
  }`;
  await using site = await workspace({ Caddyfile }, { program: [space.at('tsddy')] });
  await site.serve();
  const options = { headers: { Host: 'any.example.test' }, tls: { ca: await pebble.root() } };
  await expect
    .poll(() => send(site.port, '/', options), { interval: 200 })
    .toMatchObject({ text: 'wild' });
});

test('search finds a module ID among the first-party plugins and on the registry', async () => {
  const found = await space.tsbuild(['search', 'dns.providers.cloudflare', '--registry', registry]);
  expect(found).toMatch(
    /^@tsddy\/dns-cloudflare .*\n {2}dns\.providers\.cloudflare\n@org\/dns-cloudflare [\d.]+ .*\.\n {2}dns\.providers\.cloudflare\n$/,
  );
});

test('publish needs a registry, and a proper package', async () => {
  await space.write(pluginIn('bare', 1, { keywords: [], peerDependencies: {} }));
  expect((await space.run(['publish', 'bare'])).stderr).toContain('no registry is named');
  expect((await space.run(['publish', 'bare', '--registry', registry])).stderr).toMatch(
    /keywords lack.*no range for tsddy/,
  );
});

test('add-package keeps the other plugins, and upgrade moves plugins and their dependencies on', async () => {
  await npmPublish('library', library('1.0.0'));
  await npmPublish('user', user('1.0.0'));
  const site = (body, admin) => `{\n${CONFINED}admin ${admin}\n}\n:{$PORT} {\n${body}\n}`;
  const address = `unix/${space.at('admin.sock')}`;
  const files = { Caddyfile: site('respond none', address), next: site('user', 'off') };
  await using running = await workspace(files, { program: [space.at('tsddy')] });
  await running.serve();
  const served = async () => (await running.send('/')).text;

  expect(await tsddy(['add-package', '@org/user@^1'])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('The server has moved'),
  });
  const reload = ['reload', '--config', 'next', '--adapter', 'caddyfile', '--address', address];
  expect(await running.run(reload)).toMatchObject({ status: 0 });
  expect(await served()).toBe('1.0.0');
  expect(Object.keys(lockOf().plugins)).toEqual(['@org/dns-cloudflare', '@org/user']);
  await cp(space.at('modules.lock'), space.at('first.lock'));

  await npmPublish('library', library('1.1.0'));
  await npmPublish('user', user('1.1.0'));
  // The admin API is off by now.
  expect(await tsddy(['upgrade'])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Sent SIGUSR2'),
  });
  await expect.poll(served).toBe('1.1.0');
  expect((await tsddy(['list-modules', '--versions'])).stdout).toMatch(
    /http\.handlers\.user +v?1\.1\.0/,
  );
  expect(lockOf().plugins['@org/user']).toMatchObject({
    range: '^1',
    dependencies: { '@org/library': { version: '1.1.0' } },
  });
  expect(JSON.stringify(lockOf())).not.toMatch(/127\.0\.0\.1|http:/);
}, 200_000);

test('remove-package changes nothing if the config needs the plugin, or if tsbuild is missing', async () => {
  await space.write({ Caddyfile: ':{$PORT} {\n user\n}' });
  const refused = await tsddy(['remove-package', '@org/user']);
  expect(refused).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/directive "user"[^]*nothing was changed/),
  });
  const alone = await tsddy(['remove-package', '@org/user'], { TSBUILD: '', PATH: '' });
  expect(alone).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('npm install --global'),
  });
  expect((await tsddy(['list-modules'])).stdout).toContain('http.handlers.user');
});

test('locked versions are fetched again by their hash, and then build offline', async () => {
  await rm(space.at('cache'), { recursive: true });
  const changed = lockOf('first.lock');
  changed.plugins['@org/user'].dependencies['@org/library'].integrity =
    `sha512-${'A'.repeat(86)}==`;
  await space.write({ 'changed.lock': JSON.stringify(changed) });
  const refused = await space.run(['--frozen', '--lock', 'changed.lock']);
  expect(refused.stderr).toContain('the integrity hash of @org/library@1.0.0 has changed');

  server.child.kill();
  expect(await server.exited).toBe(0);
  const specs = ['--with', '@org/dns-cloudflare', '--with', '@org/user@^1'];
  expect(await space.tsbuild([...specs, '--lock', 'first.lock', '--format', 'js'])).toContain(
    '@org/user 1.0.0',
  );
});
