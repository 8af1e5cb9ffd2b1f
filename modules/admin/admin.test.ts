import { spawnSync } from 'node:child_process';
import { mkdir, readdir, readFile, stat, utimes, writeFile } from 'node:fs/promises';
import http from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { defineModule, definePlugin, HttpError } from '../../sdk/index.ts';
import { freePort, send, startServer } from '../../test/kit/index.ts';
import { dial, exchange } from '../../test/support/sites.ts';

const site = (body, admin = {}) => ({
  admin: { listen: '127.0.0.1:{$PORT_ADMIN}', ...admin },
  apps: {
    http: {
      servers: {
        main: {
          listen: ['127.0.0.1:{$PORT}'],
          routes: [{ handle: [{ '@id': 'answer', handler: 'static_response', body }] }],
        },
      },
    },
  },
});

const call = (server, method, target, value?, headers = {}) =>
  send(server.ports.PORT_ADMIN, target, {
    method,
    headers: { 'Content-Type': 'application/json', ...headers },
    body: JSON.stringify(value),
  });
const get = async (server, target) => JSON.parse((await call(server, 'GET', target)).text);
const served = async (server) => (await server.send('/')).text;
const ROUTES = '/config/apps/http/servers/main/routes';

describe('the local endpoint', () => {
  let server;
  beforeAll(async () => void (server = await startServer(site('one'))));
  afterAll(() => server.stop());

  test.for([
    [{}, 200],
    [{ Host: '[::1]:PORT' }, 200],
    [{ Origin: 'http://localhost:PORT' }, 200],
    [{ 'Sec-Fetch-Mode': 'cors' }, 200],
    [{ Host: 'example.com:PORT' }, 403],
    [{ Host: 'localhost' }, 403],
    [{ Origin: 'http://example.com' }, 403],
    [{ Origin: 'http://localhost:PORT.example.com' }, 403],
    [{ Origin: '' }, 403],
    [{ 'Sec-Fetch-Mode': 'navigate' }, 403],
    [{ 'Sec-Fetch-Mode': 'cors', 'Sec-Fetch-Site': 'cross-site' }, 403],
    [{ Origin: 'null' }, 400],
    [{ 'Sec-Fetch-Mode': 'no-cors' }, 400],
    [{ Connection: 'Upgrade', Upgrade: 'WebSocket' }, 400],
  ])('answers the headers %j with %i', async ([headers, status]) => {
    const filled = JSON.parse(JSON.stringify(headers).replace('PORT', server.ports.PORT_ADMIN));
    expect((await call(server, 'GET', '/config/', undefined, filled)).status).toBe(status);
  });

  test.for([
    ['GET', '/nothing', undefined, 404, 'no admin route'],
    ['GET', '/load', undefined, 405, 'use POST'],
    ['GET', '/stop', undefined, 405, 'use POST'],
    ['GET', '/config/%ff', undefined, 400, 'percent-encoding'],
    ['GET', '/config/apps/../admin', undefined, 400, '. or ..'],
    ['GET', `${ROUTES}/00`, undefined, 400, 'invalid array index'],
    ['GET', '/id/', undefined, 400, 'no object ID'],
    ['GET', '/id/none', undefined, 404, 'unknown object ID'],
    ['PUT', '/id/answer/body', 'x', 409, 'already exists'],
    ['PATCH', '/id/answer/close', true, 404, 'does not exist'],
    ['PATCH', '/id/answer/body', undefined, 500, 'not valid JSON'],
    ['PATCH', '/id/answer/body', 7, 500, 'must be text'],
    ['POST', ROUTES, { '@id': 'answer' }, 400, 'duplicate @id'],
    ['POST', ROUTES, { '@id': {} }, 400, 'text or a number'],
    ['POST', '/load', { apps: { htp: {} } }, 400, 'body:1: unknown module htp'],
    ['POST', '/load', undefined, 400, 'the body is empty'],
  ])('refuses %s %s and changes nothing', async ([method, target, value, status, message]) => {
    const before = await get(server, '/config/');
    const reply = await call(server, method, target, value);
    expect([reply.status, JSON.parse(reply.text).error]).toEqual([
      status,
      expect.stringContaining(message),
    ]);
    expect(await get(server, '/config/')).toEqual(before);
    expect(await served(server)).toBe('one');
  });

  test.for(['/load', '/config/'])('refuses a form that is posted to %s', async (target) => {
    const reply = await call(server, 'POST', target, {}, { 'Content-Type': 'text/plain' });
    expect(reply.status).toBe(400);
  });

  test('refuses a body that is too large before reading it', async () => {
    const reply = await call(server, 'POST', '/load', {}, { 'Content-Length': String(2 ** 30) });
    expect(reply.status).toBe(413);
  });

  test('answers pipelined requests in order, and closes a connection with too many', async () => {
    const port = server.ports.PORT_ADMIN;
    const ask = (target, more = '') =>
      `GET ${target} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n${more}\r\n`;
    const few =
      ask('/id/answer/body') + ask('/missing') + ask('/config/workers', 'Connection: close\r\n');
    expect((await exchange(port, few)).match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(['200', '404', '200']);
    expect(
      (await exchange(port, ask('/config/').repeat(500))).split('HTTP/1.1').length,
    ).toBeLessThan(40);
  });

  test('refuses a large body while others hold too much, and takes it once they have left', async () => {
    const port = server.ports.PORT_ADMIN;
    const adapt = async () =>
      (await call(server, 'POST', '/adapt', { apps: { a: 'x'.repeat(100_000) } }).catch(() => ({})))
        .status;
    const hoarders = [await dial(port), await dial(port)];
    for (const { socket } of hoarders) {
      socket.write(
        `POST /load HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\nContent-Length: ${70 * 2 ** 20}\r\n\r\n`,
      );
      socket.write(Buffer.alloc(65 * 2 ** 20));
    }
    await expect.poll(adapt).toBe(503);
    expect(await get(server, '/id/answer/body')).toBe('one');
    for (const { socket } of hoarders) socket.destroy();
    await expect.poll(adapt).toBe(200);
  });

  test('adapts by the Content-Type without loading', async () => {
    const headers = { 'Content-Type': 'application/yaml; charset=utf-8' };
    const options = { method: 'POST', headers, body: 'workers: 2' };
    const reply = await send(server.ports.PORT_ADMIN, '/adapt', options);
    expect(JSON.parse(reply.text)).toEqual({ result: { workers: 2 } });
    expect(await get(server, '/config/workers')).toBeNull();
  });

  test('counts requests by the route that took them', async () => {
    await get(server, '/id/answer');
    const metrics = await server.host.inspect({ json: {} }, (ctx) => ctx.metrics.collect());
    const { series } = metrics.find(({ name }) => name === 'caddy_admin_http_requests_total');
    expect(series.map(({ labels }) => labels)).toContainEqual(['admin', '/id/', '200', 'GET']);
  });
});

test('enforce_origin asks for an Origin, and origins lists the allowed ones', async () => {
  const origins = ['admin.test', 'https://panel.test'];
  await using server = await startServer(site('one', { enforce_origin: true, origins }));
  const from = (Origin, method = 'GET') =>
    call(server, method, '/config/', undefined, { Host: 'admin.test', ...(Origin && { Origin }) });
  expect((await from(undefined)).status).toBe(403);
  expect((await from('http://panel.test')).status).toBe(403);
  expect((await from('https://panel.test')).status).toBe(200);
  expect(await from('https://panel.test', 'OPTIONS')).toMatchObject({
    status: 200,
    headers: { 'access-control-allow-origin': 'https://panel.test' },
  });
});

test('a change by path or by @id is served at once, and saved for its owner alone', async () => {
  await using server = await startServer(site('one'));
  await call(server, 'PATCH', `${ROUTES}/0/handle/0/body`, 'two');
  expect(await served(server)).toBe('two');
  await call(server, 'POST', '/id/answer/body', 'three');
  expect(await served(server)).toBe('three');
  const folder = path.join(server.dir, 'config');
  const file = path.join(folder, 'autosave.json');
  expect(JSON.parse(await readFile(file, 'utf8'))).toEqual(await get(server, '/config'));
  expect((await stat(file)).mode & 0o777).toBe(0o600);
  expect(await readdir(folder)).toEqual(['autosave.json']);
});

test('the temporary files of killed servers are removed, and that of a running one is not', async () => {
  await using server = await startServer(site('one'));
  const [config, storage] = ['config', 'storage/certificates'].map((name) =>
    path.join(server.dir, name),
  );
  const draftOf = (pid) => `autosave.json.${pid}.tmp`;
  const killed = spawnSync(process.execPath, ['--version']).pid;
  const old = [path.join(config, draftOf(1)), path.join(storage, '.0123456789abcdef.tmp')];
  await mkdir(storage, { recursive: true });
  for (const file of old) await writeFile(file, '{').then(() => utimes(file, 0, 0));
  for (const pid of [killed, process.ppid]) await writeFile(path.join(config, draftOf(pid)), '{');
  await call(server, 'POST', '/config/storage', {
    module: 'file_system',
    root: path.dirname(storage),
  });
  expect((await readdir(config)).sort()).toEqual(['autosave.json', draftOf(process.ppid)]);
  await expect.poll(() => readdir(storage)).toEqual([]);
});

test('nothing is saved with persist off', async () => {
  await using server = await startServer(site('one', { config: { persist: false } }));
  expect(await readdir(server.dir)).not.toContain('config');
});

test('of changes that race with one Etag, one wins and the others get 412', async () => {
  await using server = await startServer(site('one'));
  const { etag } = (await call(server, 'GET', '/id/answer')).headers;
  expect(etag).toMatch(new RegExp(`^"${ROUTES}/0/handle/0 \\w+"$`));
  await call(server, 'POST', '/config/apps/http/grace_period', '1s');
  const patch = (body, tag = etag) =>
    call(server, 'PATCH', '/id/answer/body', body, { 'If-Match': tag });
  const replies = await Promise.all(['a', 'b', 'c'].map((body) => patch(body)));
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 412, 412]);
  expect((await patch('d', 'junk')).status).toBe(400);
});

test('changes that race without an Etag are all kept', async () => {
  await using server = await startServer(site('one'));
  await Promise.all([1, 2, 3, 4].map((id) => call(server, 'POST', ROUTES, { '@id': id })));
  expect(await get(server, ROUTES)).toHaveLength(5);
  expect(await get(server, '/id/3')).toEqual({ '@id': 3 });
});

test('the same config is loaded again only with must-revalidate', async () => {
  await using server = await startServer(site('one'));
  const starts = () => server.logs.filter(({ message }) => message === 'admin endpoint started');
  const config = await get(server, '/config/');
  await call(server, 'POST', '/load', config);
  expect(starts()).toHaveLength(1);
  await call(server, 'POST', '/load', config, { 'Cache-Control': 'must-revalidate' });
  expect(starts()).toHaveLength(2);
});

test('the listener moves with a good config, and stays with a refused one', async () => {
  await using server = await startServer(site('one'));
  const port = await freePort();
  const config = await get(server, '/config/');
  config.admin = { listen: `127.0.0.1:${port}`, origins: ['other'] };
  await using taken = net.createServer();
  await new Promise((resolve) => taken.listen(0, '127.0.0.1', resolve));
  const broken = structuredClone(config);
  broken.apps.http.servers.main.listen.push(`127.0.0.1:${taken.address().port}`);
  expect((await call(server, 'POST', '/load', broken)).text).toContain('already in use');
  await expect(send(port, '/config/')).rejects.toThrow('ECONNREFUSED');

  expect((await call(server, 'POST', '/load', config)).status).toBe(200);
  expect((await send(port, '/config/', { headers: { Host: 'other' } })).status).toBe(200);
  await expect(get(server, '/config/')).rejects.toThrow('ECONNREFUSED');
});

test('a Unix socket takes any Host, and an open connection outlives a reload', async () => {
  await using server = await startServer(site('one', { listen: 'unix/{$DIR}/admin.sock' }));
  const agent = new http.Agent({ keepAlive: true });
  const options = {
    socketPath: path.join(server.dir, 'admin.sock'),
    path: '/id/answer/body',
    agent,
  };
  const read = () =>
    new Promise((resolve, reject) => {
      const request = http.get({ ...options, headers: { Host: 'any' } }, async (response) =>
        resolve([await text(response), request.reusedSocket]),
      );
      request.on('error', reject);
    });
  expect(await read()).toEqual(['"one"\n', false]);
  await server.reload(site('two', { listen: 'unix/{$DIR}/admin.sock' }));
  expect(await read()).toEqual(['"two"\n', true]);
  agent.destroy();
});

test('a plugin adds routes, and cannot take one that exists', async () => {
  const plugins = (routes) => {
    const provision = () => ({ routes });
    const module = defineModule({ id: 'admin.api.extra', description: '', schema: {}, provision });
    return { plugins: [definePlugin({ modules: [module] })] };
  };
  await using server = await startServer(
    site('one'),
    plugins({
      '/extra/': (request) => ({ json: [request.path, request.query.get('q')] }),
      '/extra/tea': () => Promise.reject(new HttpError(418, 'no coffee')),
    }),
  );
  expect(await get(server, '/extra/a%20b?q=1')).toEqual(['/extra/a b', '1']);
  expect(await get(server, '/extra/tea')).toEqual({ error: 'no coffee' });
  await expect(startServer(site('one'), plugins({ '/config/': () => ({}) }))).rejects.toThrow(
    'the admin route /config/ is taken',
  );
});
