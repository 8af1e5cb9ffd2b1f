// What can be checked of the packaging without a container engine or a running systemd.
import { cp, mkdir, readFile, stat } from 'node:fs/promises';
import path from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { root, start, workspace } from '../../test/support/program.ts';
import { findTool, lacks } from '../../test/support/tools.ts';

const here = import.meta.dirname;
const read = (name) => readFile(path.join(here, name), 'utf8');
const [unit, dockerfile] = [await read('tsddy.service'), await read('Dockerfile')];
const site = (answer) => `http://:{$PORT} {\n\tbind 127.0.0.1\n\trespond ${answer}\n}\n`;

async function run(command, options) {
  const running = start(command, options);
  return { status: await running.exited, stdout: running.stdout, stderr: running.stderr };
}

test.skipIf(lacks('systemd-analyze'))(
  'systemd accepts the unit, and finds it confined',
  async () => {
    const installed = unit.replaceAll('/usr/local/bin/tsddy', process.execPath);
    await using space = await workspace({ 'tsddy.service': installed });
    const analyze = (...args) =>
      run([findTool('systemd-analyze'), ...args, path.join(space.dir, 'tsddy.service')]);
    const verified = await analyze('verify');
    expect(verified.status).toBe(0);
    expect(verified.stderr).not.toContain('tsddy.service');
    expect((await analyze('security', '--offline=yes', '--threshold=20')).status).toBe(0);
  },
);

test("the unit's commands start the server, and reload it over the Unix socket", async () => {
  await using space = await workspace({ 'etc/tsddy/Caddyfile': site('first') });
  await mkdir(path.join(space.dir, 'run/tsddy'), { recursive: true });
  const moved = unit.replace(/\/(etc|run|var)\//g, `${space.dir}$&`);
  const values = (key) =>
    [...moved.matchAll(RegExp(`^${key}=(.*)`, 'gm'))].map((found) => found[1]);
  const argumentsOf = (key) => values(key)[0].split(' ').slice(1);
  const env = Object.fromEntries(values('Environment').map((each) => each.split('=')));

  await space.serve(argumentsOf('ExecStart'), { env });
  const isSocket = async () =>
    (await stat(path.join(space.dir, 'run/tsddy/admin.sock'))).isSocket();
  await expect.poll(isSocket, { timeout: 20_000 }).toBe(true);
  await space.write({ 'etc/tsddy/Caddyfile': site('second') });
  expect(await space.run(argumentsOf('ExecReload'), { env })).toMatchObject({ status: 0 });
  expect((await space.send('/')).text).toBe('second');
}, 60_000);

test.skipIf(lacks('docker-compose'))('Compose accepts the example', async () => {
  const command = [findTool('docker-compose'), '-f', path.join(here, 'compose.yaml'), 'config'];
  const env = { PATH: process.env.PATH, SITE_ADDRESS: 'example.com', SECRET: 'of another service' };
  const { status, stdout, stderr } = await run(command, { env });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  const { services, networks } = parse(stdout);
  const { version } = JSON.parse(await read('../../package.json'));
  expect(services.tsddy.image).toBe(`tsddy:${version}`);
  expect(services.tsddy.environment).toEqual({ SITE_ADDRESS: 'example.com' });
  expect(services.tsddy.volumes).toContain(`${here}/config:/etc/tsddy:ro`);
  expect(networks.proxy.external).toBe(true);
});

/** Follows the first stage's COPY and RUN lines. npm takes its packages from its cache if it can. */
async function followBuildStage(folder, PLUGINS) {
  const [, stage] = dockerfile.replaceAll('\\\n', '').split(/^FROM /m);
  const ignored = (await read('Dockerfile.dockerignore')).split('\n');
  const filter = (file) =>
    !ignored.some((rule) => rule && path.matchesGlob(path.relative(root, file), rule));
  const env = {
    ...process.env,
    PLUGINS,
    TSBUILD_CACHE: `${folder}/.cache`,
    npm_config_prefer_offline: 'true',
  };
  for (const [, instruction, rest] of stage.matchAll(/^(COPY|RUN) (.*)/gm)) {
    if (instruction === 'RUN') {
      const { status, stderr } = await run(['/bin/sh', '-c', rest], { cwd: folder, env });
      if (status !== 0) throw new Error(`RUN ${rest} failed:\n${stderr}`);
      continue;
    }
    for (const name of rest.split(' ').slice(0, -1)) {
      await cp(path.join(root, name), path.join(folder, name), { recursive: true, filter });
    }
  }
}

test("the Dockerfile's commands build a binary with the plugins, which passes the health check", async () => {
  await using source = await workspace();
  await followBuildStage(source.dir, '@tsddy/adapter-nginx @tsddy/dns-duckdns');
  const program = [path.join(source.dir, /^COPY --from=build \/src\/(\S+)/m.exec(dockerfile)[1])];
  const config = 'server { listen 127.0.0.1:{$PORT}; return 200 "from $uri"; }';
  await using space = await workspace({ 'nginx.conf': config }, { program });
  expect((await space.run(['list-modules'])).stdout).toContain('dns.providers.duckdns');
  const example = path.join(here, 'config/Caddyfile');
  expect(await space.run(['validate', '--config', example])).toMatchObject({ status: 0 });

  const env = { TSDDY_ADMIN: await space.fill('127.0.0.1:{$PORT_ADMIN}') };
  const check = async () =>
    (await run(['/bin/bash', path.join(here, 'healthcheck.sh')], { env })).status;
  expect(await check()).toBe(1);
  await space.serve(['run', '--config', 'nginx.conf'], { env });
  expect((await space.send('/nginx')).text).toBe('from /nginx');
  await expect.poll(check, { timeout: 20_000 }).toBe(0);
}, 300_000);
