// Every process here has DOCKER_HOST set to a stand-in, so that none can reach a real engine.
import { readFile, rm, stat } from 'node:fs/promises';
import os from 'node:os';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send } from '../kit/client.ts';
import { startDocker } from '../support/apis/docker.ts';
import { backend } from '../support/backends.ts';
import { makeAuthority } from '../support/certificates.ts';
import { peer } from '../support/peer.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED } from '../support/program.ts';

const base = (sites = '') => `{
  ${CONFINED}
  workers 1
  local_certs
  skip_install_trust
}
http://:{$PORT} {
  respond unknown 404
}
${sites}`;

const COMMAND = ['docker-proxy', '--caddyfile-path', 'base', '--event-throttle-interval', '5ms'];

/** A folder with a base Caddyfile, and an engine. Nothing runs before `serve`. */
async function setUp({ env, files, ...engine } = {}) {
  await using stack = new AsyncDisposableStack();
  const docker = stack.use(await startDocker(engine));
  const app = stack.use(await backend((request, response) => response.end(`app ${request.url}`)));
  const environment = { DOCKER_HOST: docker.host, CADDY_ADMIN: 'off', ...env };
  const space = stack.use(await pluginWorkspace({ base: base(), ...files }, { env: environment }));
  const address = (name) => `http://${name}.test:${space.port}`;
  let server;
  return peer(stack, {
    docker,
    space,
    address,
    appPort: app.address.split(':')[1],
    /** The labels of a site that answers with its name. */
    site: (name, more) => ({ caddy: address(name), 'caddy.respond': name, ...more }),
    serve: async (flags = [], options) =>
      (server = await space.serve([...COMMAND, ...flags], options)),
    visit: async (name, target = '/') =>
      (await space.send(target, { headers: { host: `${name}.test` } })).text,
    saved: () => readFile(`${space.dir}/config/tsddy/Caddyfile.autosave`, 'utf8').catch(() => ''),
    logged: (level) => server.logs().filter((entry) => entry.level === level),
    /** Resolves when the engine has been asked twice more, so that one whole update lies between. */
    async settled() {
      for (const _ of [1, 2]) {
        const asked = () => docker.requests.filter((each) => each.endsWith('/info')).length;
        const before = asked();
        docker.emit('network', 'connect', 'any');
        await expect.poll(asked).toBeGreaterThan(before);
      }
    },
  });
}

describe('one server, as containers come and go', () => {
  let world;
  let docker;
  beforeAll(async () => {
    world = await setUp({ files: { env: 'GREETING=hello' } });
    docker = world.docker;
    docker.run('steady', world.site('steady'));
    docker.run('unlabelled', null);
    await world.serve(['--envfile', 'env', '--ingress-networks', 'bridge,second']);
  });
  afterAll(() => world?.stop());
  const errorsOf = (name) => world.logged('error').filter(({ of }) => of === `container ${name}`);

  test('replicas share a site, on the ingress networks alone, until they stop', async () => {
    const { appPort, address, visit, saved } = world;
    const labels = { caddy: address('web'), 'caddy.reverse_proxy': `{{upstreams ${appPort}}}` };
    docker.run('web-1', labels, { bridge: '127.0.0.1', private: '127.0.0.9' });
    await expect.poll(() => visit('web', '/a?b')).toBe('app /a?b');
    docker.run('web-2', labels, { second: '127.0.0.2' });
    const chosen = { ...labels, caddy_ingress_network: 'private' };
    docker.run('web-3', chosen, { bridge: '127.0.0.8', private: '127.0.0.3' });
    const upstreams = ['3', '2', '1'].map((last) => `127.0.0.${last}:${appPort}`);
    await expect.poll(saved).toContain(`reverse_proxy ${upstreams.join(' ')}\n`);
    for (const name of ['web-1', 'web-2', 'web-3']) docker.halt(name);
    await expect.poll(() => visit('web')).toBe('unknown');
    expect(new Set(docker.requests.map((each) => each.slice(0, 10)))).toEqual(
      new Set(['GET /_ping', 'GET /v1.56']),
    );
  });

  test('a site gets HTTPS, and sees the variables of the env file', async () => {
    docker.run('secure', { caddy: 'secure.test', 'caddy.respond': '"{$GREETING} {{.Image}}"' });
    const options = { headers: { host: 'secure.test' }, tls: { rejectUnauthorized: false } };
    const visit = async () => (await send(world.space.ports.PORT_HTTPS, '/', options)).text;
    await expect.poll(visit).toBe('hello example/app:1');
    const { mode } = await stat(`${world.space.dir}/config/tsddy/Caddyfile.autosave`);
    expect(mode & 0o777).toBe(0o600);
    docker.halt('secure');
  });

  test.each([
    ['template', () => ({ 'caddy.respond': '{{nothing}}' }), 'label caddy.respond: template:1:3'],
    ['directive', () => ({ 'caddy.revers_proxy': 'secret' }), 'did you mean "reverse_proxy"?'],
    ['brace', () => ({ 'caddy.respond': `x\n}\n${world.address('taken')} {` }), 'a brace cannot'],
    ['pattern', () => ({ 'caddy.@m.path_regexp': '(', 'caddy.abort': '@m' }), 'missing closing )'],
    ['option', () => ({ caddy: '' }), 'unknown global option "respond"'],
    [
      'rival',
      () => ({ caddy: `${world.address('steady')} ${world.address('rival')}` }),
      'steady.test',
    ],
    ['replica', () => world.site('steady', { 'caddy.encode': 'nothing' }), 'nothing'],
    ['port', () => ({ caddy: `http://:${world.appPort}` }), 'in use'],
    [
      'log',
      () => ({ 'caddy.log.output': `file ${world.space.dir}/env/log` }),
      'cannot open the log file',
    ],
  ])('a container with a bad %s is named once, and takes no site down', async (name, more, why) => {
    const answers = new Set();
    let isWatching = true;
    const watching = (async () => {
      while (isWatching) answers.add(await world.visit('steady').catch(String));
    })();
    docker.run(name, world.site(name, more()));
    docker.run(`after-${name}`, world.site(`after-${name}`));
    await expect.poll(() => world.visit(`after-${name}`)).toBe(`after-${name}`);
    await expect.poll(() => errorsOf(name)).not.toEqual([]);
    await world.settled();
    isWatching = false;
    await watching;
    expect([...answers, await world.visit(name)]).toEqual(['steady', 'unknown']);
    expect(errorsOf(name).map(({ error }) => error)).toEqual([expect.stringContaining(why)]);
    expect(JSON.stringify(errorsOf(name))).not.toContain('secret');
    docker.halt(name);
  });

  test("a site waits for another container's snippet", async () => {
    docker.run('user', { caddy: world.address('user'), 'caddy.import': 'shared word' });
    await expect.poll(() => errorsOf('user')).toHaveLength(1);
    docker.run('snippets', { caddy: '(shared)', 'caddy.respond': '{args[0]}' });
    await expect.poll(() => world.visit('user')).toBe('word');
  });

  test('labels are not served without the base block of their site', async () => {
    const { space, address, visit } = world;
    const guarded = (line) => space.write({ base: base(`${address('guarded')} {\n${line}\n}`) });
    await guarded('respond /private denied 403');
    docker.run('guarded', world.site('guarded'));
    await expect.poll(() => visit('guarded')).toBe('guarded');
    expect(await visit('guarded', '/private')).toBe('denied');
    await guarded('respnd /private denied 403');
    await world.settled();
    await expect.poll(() => errorsOf('guarded')).toHaveLength(1);
    expect([await visit('guarded', '/private'), await visit('steady')]).toEqual([
      'unknown',
      'steady',
    ]);
  });

  test.each([
    ['typo', { 'caddy.basic_auht.ann': 'x', 'caddy.basic_auth.bob': 'x' }, 'unknown'],
    ['template', { 'caddy.forward_auth': '{{nothing}}' }, 'unknown'],
    ['refusal', { 'caddy.respond': '@undefined 403' }, 'unknown'],
    ['snippet', { 'caddy.import': 'missing' }, 'unknown'],
    ['nested', { 'caddy.route': '/admin/*', 'caddy.route.basic_auth.ann': '{{x}}' }, 'unknown'],
    ['header', { 'caddy.header.Authorization': '{{nothing}}' }, 'open'],
    [
      'own',
      { 'caddy.handle': '/b', 'caddy.handle.forward_auth': '', 'caddy.handle.reverse_proxy': 'b' },
      'open',
    ],
  ])(
    'a site is not served without the guard of another container: %s',
    async (kind, more, text) => {
      const [name, guard, after] = [`open-${kind}`, `guard-${kind}`, `later-${kind}`];
      docker.run(name, world.site(name, { 'caddy.respond': 'open' }));
      await expect.poll(() => world.visit(name)).toBe('open');
      docker.run(guard, { caddy: world.address(name), ...more });
      docker.run(after, world.site(after));
      await expect.poll(() => world.visit(after)).toBe(after);
      await expect.poll(() => errorsOf(guard)).toHaveLength(1);
      expect([await world.visit(name), await world.visit('steady')]).toEqual([text, 'steady']);
      docker.halt(guard);
      await expect.poll(() => world.visit(name)).toBe('open');
      for (const each of [name, after]) docker.halt(each);
    },
  );

  test('a faulty replica does not take down one that has the same guard', async () => {
    const labels = world.site('twin', { 'caddy.error': '/private 403' });
    docker.run('twin-1', labels);
    docker.run('twin-2', { ...labels, 'caddy.encode': 'nothing' });
    await expect.poll(() => errorsOf('twin-2')).toHaveLength(1);
    expect(await world.visit('twin')).toBe('twin');
    for (const name of ['twin-1', 'twin-2']) docker.halt(name);
  });

  test('a base Caddyfile that is empty, cut short or gone counts as it last was', async () => {
    const { space } = world;
    const changes = [() => space.write({ base: '' }), () => space.write({ base: '{\n' })];
    for (const [index, change] of [...changes, () => rm(`${space.dir}/base`)].entries()) {
      await change();
      docker.run(`base-${index}`, world.site(`base-${index}`));
      await expect.poll(() => world.visit(`base-${index}`)).toBe(`base-${index}`);
      expect(await world.visit('other')).toBe('unknown');
    }
    await space.write({ base: base() });
  });

  test('sites stay while Docker is down, and what changed meanwhile is caught up on', async () => {
    docker.refusals.set('/containers/json', 500);
    docker.run('late', world.site('late'));
    await expect.poll(() => world.logged('error').at(-1).msg).toMatch('cannot ask Docker');
    docker.refusals.clear();
    await expect.poll(() => world.visit('late')).toBe('late');

    await docker.down();
    docker.halt('late');
    await expect.poll(() => world.logged('warn').at(-1).msg).toMatch("Docker's events");
    expect(await world.visit('late')).toBe('late');
    await docker.up();
    await expect.poll(() => world.visit('late')).toBe('unknown');
    expect(docker.feeds.size).toBe(1);
  });
});

test("Swarm's services and configs are served on this container's own networks", async () => {
  await using world = await setUp({ swarm: 'manager' });
  const { docker, address, appPort, visit } = world;
  docker.run(os.hostname(), {}, { ingress: '10.0.0.2', front: '10.0.1.2' });
  docker.configure('sites', { caddy: '' }, `${address('config')} {\n respond config\n}`);
  docker.configure('other', {}, 'no Caddyfile {');
  const labels = {
    caddy: address('api'),
    'caddy.rewrite': '* /{{.Spec.Name}}',
    'caddy.reverse_proxy': `{{upstreams ${appPort}}}`,
  };
  docker.deploy('api', labels, [
    { front: '127.0.0.1', ingress: '127.0.0.5', back: '127.0.0.6' },
    { front: '127.0.0.7', state: 'starting' },
    { front: '127.0.0.8', desired: 'shutdown' },
  ]);
  const server = await world.serve();
  expect([await visit('config'), await visit('api')]).toEqual(['config', 'app /api']);
  await expect.poll(world.saved).toContain(`reverse_proxy 127.0.0.1:${appPort}\n`);
  expect(world.logged('error')).toEqual([]);

  docker.refusals.set('/configs', 403);
  docker.deploy('api', labels, [{ front: '127.0.0.2' }]);
  await expect.poll(world.saved).toContain(`reverse_proxy 127.0.0.2:${appPort}\n`);
  expect(await visit('config')).toBe('config');

  server.child.kill('SIGTERM');
  expect(await server.exited).toBe(0);
  await world.serve(['--proxy-service-tasks=false']);
  await expect.poll(world.saved).toContain(`reverse_proxy api:${appPort}\n`);
});

test('variables beat flags, and two engines are polled where events are refused', async () => {
  const authority = await makeAuthority();
  const [own, client] = await Promise.all(['127.0.0.1', 'client'].map((n) => authority.issue(n)));
  await using remote = await startDocker({
    tls: { ...own, ca: authority.cert, requestCert: true },
  });
  const files = {
    'tls/ca.pem': authority.cert,
    'tls/cert.pem': client.cert,
    'tls/key.pem': client.key,
  };
  await using world = await setUp({ files, swarm: 'worker' });
  const { docker, address, visit } = world;
  const labels = (name) => ({
    proxy: address(name),
    'proxy.reverse_proxy': `{{upstreams ${world.appPort}}}`,
  });
  for (const engine of [docker, remote]) engine.refusals.set('/events', 403);
  docker.run('stopped', { ...labels('stopped'), 'proxy.respond': '/ {{.State}}' });
  docker.halt('stopped');
  const env = {
    CADDY_DOCKER_SOCKETS: `${docker.host},${remote.host}`,
    CADDY_DOCKER_CERTS_PATH: ',tls',
    CADDY_DOCKER_APIS_VERSION: ',1.47',
    CADDY_DOCKER_LABEL_PREFIX: 'proxy',
    CADDY_DOCKER_POLLING_INTERVAL: '50ms',
    CADDY_DOCKER_SCAN_STOPPED_CONTAINERS: 'yes',
    TSDDY_DOCKER_LOG_LEVEL: 'WARN',
    DOCKER_TLS_VERIFY: '1',
  };
  await world.serve(['--label-prefix', 'caddy'], { env });
  // Outside a container, the addresses on this machine's own subnets are used.
  docker.run('local', labels('local'), { bridge: '127.0.0.1', far: '198.51.100.7' });
  remote.run('remote', { ...labels('remote'), caddy_ingress_network: 'bridge' });
  await expect
    .poll(() => Promise.all(['stopped', 'local', 'remote'].map((name) => visit(name))))
    .toEqual(['exited', 'app /', 'app /']);
  expect(await world.saved()).not.toContain('198.51.100.7');
  const headers = { host: 'stopped.test' };
  expect((await world.space.send('/app', { headers })).status).toBe(503);
  expect(remote.requests).toContain('GET /v1.47/containers/json');
  expect(world.logged('info')).toEqual([]);
});

test('at the start, faults of every kind are left out, and the older of two rivals stays', async () => {
  await using world = await setUp();
  const { docker, site, address } = world;
  const names = Array.from({ length: 12 }, (_, index) => `site-${index}`);
  for (const name of names) docker.run(name, site(name));
  docker.run('port-1', { caddy: `http://:${world.appPort}` });
  docker.run('port-2', { caddy: `http://:${world.appPort}` });
  docker.run('rival', site('rival', { caddy: `${address('site-3')} ${address('rival')}` }));
  docker.run('half', site('half', { caddy_1: address('bad'), 'caddy_1.nothing': '' }));
  await world.serve();
  await expect
    .poll(() =>
      world
        .logged('error')
        .map(({ of }) => of.slice(10))
        .sort(),
    )
    .toEqual(['half', 'port-1', 'port-2', 'rival']);
  const all = [...names, 'half'];
  expect(await Promise.all(all.map((name) => world.visit(name)))).toEqual(all);
});

test('what cannot work ends the command with the cause', async () => {
  await using world = await setUp({ files: { options: '{\n nothing\n}' } });
  world.docker.run('bad', world.site('bad', { 'caddy.nothing': '' }));
  const cases = [
    [['--mode', 'controller'], '--mode: the mode controller is not built'],
    [[], 'CADDY_CONTROLLER_NETWORK: the modes', { CADDY_CONTROLLER_NETWORK: '10.0.0.0/24' }],
    [['--polling-interval', '5'], '--polling-interval: "5" is not a duration'],
    [['--docker-sockets', `unix://${world.space.dir}/none.sock`], 'cannot reach Docker'],
    [['--docker-apis-version', '1.24'], 'client version 1.24 is not supported'],
    [['--caddyfile-path', 'none'], 'cannot read the base Caddyfile none'],
    [['--caddyfile-path', 'options'], 'options:2: unknown global option "nothing"'],
    [['--process-caddyfile=false'], 'container bad, label caddy.nothing: unknown directive'],
  ];
  for (const [flags, message, env] of cases) {
    const outcome = await world.space.run([...COMMAND, ...flags], { env });
    expect(outcome).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  }
});
