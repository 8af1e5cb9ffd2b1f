import { once } from 'node:events';
import http from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { describeError } from '../sdk/index.ts';
import { startServer } from '../test/kit/index.ts';
import { dial, respond, site } from '../test/support/sites.ts';

const plugins = [new URL('fixtures/tellers.js', import.meta.url)];
const host = (name, ...handle) => ({ match: [{ host: [name] }], handle, terminal: true });
const teller = (handler, name, more) => ({ handler, name, ...more });
/** Makes a config large. Its characters take more than a byte each. */
const FILLER = 'ü'.repeat(70_000);
const large = (...routes) =>
  site([host('filler', respond(FILLER)), ...routes], { automatic_https: { disable: true } });
const ask = (server, name, path = '/') => server.send(path, { headers: { Host: name } });
const told = async (...asked) => JSON.parse((await ask(...asked)).text);
const stepsOf = async (server, name) =>
  (await told(server, 'report')).steps.filter((step) => step.endsWith(` ${name}`)).join(', ');
const REPORT = host('report', teller('plain', 'report'));

async function backend(name) {
  const server = http.createServer((_, response) => response.end(name));
  server.on('upgrade', (_, socket) => {
    socket.write(
      'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n',
    );
    socket.on('error', () => {}).pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { dial: `127.0.0.1:${server.address().port}` };
}

describe('a worker with a large config', () => {
  test('builds a site on its first request, once, if all its modules allow that', async () => {
    const inner = (name) => host(name, teller('deferrable', name));
    const config = large(
      REPORT,
      inner('late'),
      host('*.nested', { handler: 'subroute', routes: [inner('a.nested'), inner('b.nested')] }),
      host('mixed', teller('deferrable', 'mixed'), teller('plain', 'other')),
      host('picky', teller('deferrable', 'picky')),
      host('single', teller('deferrable', 'single', { singleton: true })),
      host('below', teller('plain', 'parent', { routes: [inner('below')] })),
    );
    await using server = await startServer(config, { plugins, workers: 1 });
    const upAndRunning = (name) => `provision ${name}, start ${name}, activate ${name}`;
    for (const name of ['mixed', 'picky', 'single', 'below'])
      expect(await stepsOf(server, name)).toBe(upAndRunning(name));
    expect(await stepsOf(server, 'late')).toBe('');

    const [{ path }] = await Promise.all([1, 2, 3].map(() => told(server, 'late')));
    expect(path.join('/')).toBe('apps/http/servers/main/routes/2/handle/0');
    expect(await stepsOf(server, 'late')).toBe(upAndRunning('late'));
    expect((await told(server, 'b.nested')).path.slice(5).join('/')).toBe(
      '3/handle/0/routes/1/handle/0',
    );
    expect(await stepsOf(server, 'a.nested')).toBe('');
    expect((await ask(server, 'filler')).text).toBe(FILLER);

    await server.reload(site([REPORT], { automatic_https: { disable: true } }));
    await expect
      .poll(() => stepsOf(server, 'late'))
      .toBe(`${upAndRunning('late')}, stop late, cleanup late`);
    expect(await stepsOf(server, 'a.nested')).toBe('');
  });

  test('builds a site of the old config for a request that was under way at a reload', async () => {
    const config = (name) =>
      large({ handle: [{ handler: 'gate' }] }, REPORT, host('late', teller('deferrable', name)));
    await using server = await startServer(config('old'), { plugins, workers: 1 });
    const waiting = told(server, 'late', '/wait');
    await expect.poll(async () => (await told(server, 'report')).steps).toContain('waiting');
    await server.reload(config('new'));
    await ask(server, 'report', '/open');
    expect((await waiting).steps.slice(-4).join()).toBe(
      'provision old,start old,activate old,stop old',
    );
    await expect.poll(() => stepsOf(server, 'old')).toMatch(/activate old, stop old, cleanup old$/);
    expect(await stepsOf(server, 'new')).toBe('');
  });

  test('keeps a tunnel over reloads for as long as any site has its upstream', async () => {
    const [a, b] = [await backend('a'), await backend('b')];
    const config = (name, upstream) =>
      large(host(name, { handler: 'reverse_proxy', upstreams: [upstream] }));
    await using server = await startServer(config('first', a), { workers: 1 });
    using wire = await dial(server.port);
    wire.write('GET / HTTP/1.1\r\nHost: first\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n');
    await expect.poll(() => wire.received).toContain(' 101 ');
    for (const name of ['second', 'third']) {
      await server.reload(config(name, a));
      wire.write(name);
      await expect.poll(() => wire.received).toContain(name);
    }
    await server.reload(config('first', b));
    await wire.closed;
    expect((await ask(server, 'first')).text).toBe('b');
  });

  test('takes turns with the other workers', async () => {
    const upstreams = [await backend('a'), await backend('b'), await backend('c')];
    const load_balancing = { selection_policy: { policy: 'round_robin' } };
    const proxy = { handler: 'reverse_proxy', upstreams, load_balancing };
    await using server = await startServer(large(host('x', proxy), host('y', proxy)), {
      workers: 2,
    });
    let answers = '';
    for (const name of 'xxxxyyxx') answers += (await ask(server, name)).text;
    expect(answers).toBe('abcaabbc');
  });

  test('refuses it whole, with the line, for a mistake in a site that it would defer', async () => {
    const caddyfile = (text, last) =>
      `http://a:{$PORT} {\nrespond ${text}\nheader X ${FILLER}\n}\nhttp://b:{$PORT} {\n${last}\n}`;
    await using server = await startServer(caddyfile('b', 'respond old'), { workers: 1 });
    const refusal = await server.reload(caddyfile('new', 'header X ( y')).catch(describeError);
    expect(refusal).toMatch(/Caddyfile:6: /);
    expect((await ask(server, 'b')).text).toBe('old');
  });
});

describe('equal configs', () => {
  test('share an instance only if the module says that it is stateless', async () => {
    const twice = (handler, name) => [1, 2].map((n) => host(name + n, teller(handler, name)));
    const routes = [
      REPORT,
      ...twice('stateless', 's'),
      ...twice('stateless', 't'),
      ...twice('plain', 'p'),
    ];
    await using server = await startServer(site(routes, { automatic_https: { disable: true } }), {
      plugins,
    });
    const { steps } = await told(server, 'report');
    expect(steps.filter((step) => /^provision .$/.test(step)).map((step) => step.at(-1))).toEqual([
      ...'stpp',
    ]);
  });
});
