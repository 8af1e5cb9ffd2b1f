import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { fetchHandler, nodeHandler } from '../../../../sdk/handlers/index.ts';
import { defineModule, definePlugin } from '../../../../sdk/index.ts';
import { startServer } from '../../../../test/kit/index.ts';
import fetchApp from './fixtures/fetch.js';
import nodeApp from './fixtures/node.js';
import { appModule } from './module.ts';

const spawn = (options) => new Worker(path.join(import.meta.dirname, 'fixtures/entry.js'), options);
const bridged = (name, bridge) =>
  defineModule({
    id: `http.handlers.${name}`,
    description: 'A bridge in a plugin.',
    schema: {},
    caddyfile: { directive: name, order: { before: 'respond' }, parse: () => ({}) },
    provision: () => bridge,
  });
const modules = [
  ...['node', 'fetch', 'broken', 'useless', 'listens'].map((name) => appModule(name, spawn)),
  bridged('node_plugin', nodeHandler(nodeApp)),
  bridged('fetch_plugin', fetchHandler(fetchApp)),
];

const site = (lines, globals = '') => `{
  ${globals}
}
:{$PORT} {
  ${lines}
}
http://:{$PORT_OTHER} {
  respond other
}`;
const serve = (lines, globals) =>
  startServer(site(lines, globals), { plugins: [definePlugin({ modules })] });
const json = async (reply) => JSON.parse((await reply).text);
const errors = (server) =>
  server.logs.filter(({ level }) => level === 'error').map((each) => JSON.stringify(each));

function open({ port }, target, options) {
  const request = http.request({ host: '127.0.0.1', port, path: target, agent: false, ...options });
  return request.on('error', () => {});
}

/** Waits until a growing number has stopped growing. */
async function settled(read) {
  for (let last; ; await sleep(100)) {
    const now = await read();
    if (now === last) return now;
    last = now;
  }
}

describe.each(['node', 'fetch', 'node_plugin', 'fetch_plugin'])('the app %s', (app) => {
  let server;
  const seen = () => json(server.send('/seen'));
  beforeAll(async () => {
    server = await serve(
      `
      uri strip_prefix /api
      request_body /digest/small {
        max_size 10
      }
      handle_errors {
        respond "error {err.status_code}"
      }
      ${app}`,
      'grace_period 100ms\nservers {\nprotocols h1 h2c\n}',
    );
  });
  afterAll(() => server.stop());

  describe.each([false, true])('with HTTP/2 %s', (useHttp2) => {
    const send = (target, options) => server.send(target, { ...options, http2: useHttp2 });

    test('sees the rewritten path, and nothing that a client has forged', async () => {
      const headers = {
        host: 'a.test',
        'x-forwarded-for': '6.6.6.6',
        'x-forwarded-proto': 'https',
      };
      expect(await json(send('/api/who/a%20b?q=1', { headers, method: 'PURGE' }))).toMatchObject({
        url: 'http://a.test/who/a%20b?q=1',
        method: 'PURGE',
        ip: '127.0.0.1',
        headers: { 'x-forwarded-for': '127.0.0.1', 'x-forwarded-proto': 'http' },
      });
    });

    test('sends its status, repeated headers and length', async () => {
      expect(await send('/cookies')).toMatchObject({
        status: 201,
        text: 'é',
        headers: { 'set-cookie': ['a=1', 'b=2'] },
      });
      expect((await send('/seen')).headers['content-length']).toMatch(/^\d+$/);
      expect(await send('/cookies', { method: 'HEAD' })).toMatchObject({ status: 201, text: '' });
      expect((await send('/empty')).status).toBe(204);
    });

    test('takes and gives large bodies intact', async () => {
      const body = randomBytes(3_000_000);
      const digest = createHash('sha1').update(body).digest('hex');
      expect((await send('/digest', { method: 'POST', body })).text).toBe(digest);
      expect((await send('/echo', { method: 'POST', body })).body.equals(body)).toBe(true);
    });

    test("leaves what it throws, and a refused upload, to the site's error routes", async () => {
      const upload = { method: 'POST', body: 'x'.repeat(100), headers: {} };
      if (!useHttp2) upload.headers['transfer-encoding'] = 'chunked';
      expect((await send('/digest/small', upload)).text).toBe('error 413');
      expect((await send('/throws')).text).toBe('error 500');
      expect(errors(server).join()).toContain('thrown on purpose');
    });
  });

  test.each(['/breaks', '/short'])('does not let %s look complete', async (target) => {
    await expect(server.send(target)).rejects.toThrow(/aborted|hang up|ECONNRESET/);
  });

  test('answers while the request still streams', async () => {
    const request = open(server, '/echo', { method: 'POST' });
    request.write('one');
    const [response] = await once(request, 'response');
    expect(String(await once(response, 'data'))).toBe('one');
    request.end('two');
    expect(String(await once(response, 'data'))).toBe('two');
  });

  test('is held back by a client that does not read, and told when it leaves', async () => {
    const before = await seen();
    const request = open(server, '/endless?65536').end();
    await once(request, 'response');
    expect((await settled(async () => (await seen()).sent)) - before.sent).toBeLessThan(16e6);
    request.destroy();
    await expect.poll(async () => (await seen()).aborted).toBe(before.aborted + 1);
  });

  test('holds back a client whose upload it does not read', async () => {
    const request = open(server, '/unread', { method: 'POST' });
    let sent = 0;
    const more = (error) => error || request.write(Buffer.alloc(65536), (sent += 65536) && more);
    more();
    expect(await settled(() => sent)).toBeLessThan(16e6);
    request.destroy();
  });

  test('sends a head without a body, and hears of a client that leaves', async () => {
    const before = await seen();
    const request = open(server, '/quiet').end();
    await once(request, 'response');
    request.destroy();
    await expect.poll(async () => (await seen()).aborted).toBe(before.aborted + 1);
  });

  test('does not take a cut upload for a whole one', async () => {
    const before = await seen();
    const request = open(server, '/digest', {
      method: 'POST',
      headers: { expect: '100-continue' },
    });
    await once(request, 'continue');
    request.write('part', () => request.destroy());
    await expect.poll(async () => (await seen()).uploadFailed).toBe(before.uploadFailed + 1);
  });

  describe.runIf(app.startsWith('node'))('on node:http', () => {
    const connect = (target) => new WebSocket(`ws://127.0.0.1:${server.port}${target}`);

    test('sends early hints and trailers, and has timeouts', async () => {
      const request = open(server, '/hints').end();
      expect((await once(request, 'information'))[0].headers.link).toContain('a.css');
      expect((await server.send('/hints')).trailers).toEqual({ 'x-sum': '1' });
      expect((await server.send('/patient')).status).toBe(408);
    });

    test('carries WebSockets, and their end in each direction', async () => {
      const before = await seen();
      const socket = connect('/');
      await once(socket, 'open');
      const message = randomBytes(2_000_000);
      socket.send(message);
      expect((await once(socket, 'message'))[0].equals(message)).toBe(true);
      socket.terminate();
      await expect.poll(async () => (await seen()).aborted).toBe(before.aborted + 1);

      const last = connect('/last');
      const [[data], [code]] = await Promise.all([once(last, 'message'), once(last, 'close')]);
      expect([data.length, code]).toEqual([1e6, 4000]);
    });

    test('may refuse an upgrade, and is not asked about one to h2c', async () => {
      await expect(once(connect('/forbidden'), 'open')).rejects.toThrow('401');
      const headers = { connection: 'upgrade', upgrade: 'h2c' };
      expect((await server.send('/cookies', { headers })).status).toBe(201);
    });

    test('takes WebSockets from HTTP/2', async () => {
      const before = await seen();
      const session = http2.connect(`http://127.0.0.1:${server.port}`);
      await once(session, 'remoteSettings');
      const head = { ':method': 'CONNECT', ':protocol': 'websocket', ':path': '/' };
      const stream = session.request({ ...head, 'sec-websocket-version': '13' });
      expect((await once(stream, 'response'))[0][':status']).toBe(200);
      stream.write(Buffer.from('\x81\x82\0\0\0\0hi', 'latin1'));
      expect((await once(stream, 'data'))[0].toString('latin1')).toBe('\x81\x02hi');
      session.destroy();
      await expect.poll(async () => (await seen()).aborted).toBeGreaterThan(before.aborted);
    });
  });
});

test('a trusted proxy has a say in the scheme, host and address', async () => {
  await using server = await serve('node_plugin', 'servers {\ntrusted_proxies static 127.0.0.1\n}');
  const headers = {
    'x-forwarded-for': '203.0.113.9',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'shop.test',
  };
  expect(await json(server.send('/who', { headers }))).toMatchObject({
    url: 'https://shop.test/who',
    ip: '203.0.113.9',
  });
});

describe('an app on its own thread', () => {
  const count = async (server) => (await server.send('/count')).text;

  test('keeps its state and its WebSockets over a reload, and a rejection', async () => {
    await using server = await serve('node');
    const socket = new WebSocket(`ws://127.0.0.1:${server.port}/`);
    await once(socket, 'open');
    await count(server);
    await server.reload(site('node {\nresponse_timeout 200ms\n}'));
    expect((await server.send('/rejects')).status).toBe(500);
    expect((await server.send('/unread')).status).toBe(504);
    expect(await count(server)).toBe('2');
    socket.send('still here');
    expect(String((await once(socket, 'message'))[0])).toBe('still here');
    socket.terminate();
  });

  test('finishes its requests and gets SIGTERM when no config needs it', async () => {
    await using server = await serve('node');
    const file = path.join(server.dir, 'farewell');
    await server.send(`/farewell?${file}`);
    const slow = server.send('/slow');
    await expect.poll(async () => (await json(server.send('/seen'))).count).toBe(1);
    await server.reload(site('respond gone'));
    expect((await slow).text).toBe('late');
    await expect.poll(() => existsSync(file)).toBe(true);
  });

  test('is started again, after longer and longer pauses, however it ends', async () => {
    await using server = await serve('node {\nhang_timeout 1s\n}');
    const endings = [
      ['/crash', 502, 'thrown on purpose'],
      ['/exit', 502, 'exited with status 3'],
      ['/bye', 200, 'exited with status 0'],
      ['/kill', 502, 'exited'],
    ];
    const stops = () => server.logs.filter(({ message }) => message === 'the app has stopped');
    for (const [index, [target, status, cause]] of endings.entries()) {
      expect((await server.send(target)).status).toBe(status);
      await expect.poll(() => stops()[index]?.fields.error).toContain(cause);
      await expect.poll(() => count(server)).toBe('1');
    }
    expect(stops().map(({ fields }) => fields.restart_in)).toEqual([0.1, 0.2, 0.4, 0.8]);
  });

  test('is not taken for stuck while it works through a long queue', async () => {
    await using server = await serve('node {\nhang_timeout 1s\n}');
    await count(server);
    const replies = await Promise.all(Array.from({ length: 15 }, () => server.send('/busy')));
    expect(replies.filter(({ status }) => status !== 200)).toEqual([]);
    expect(await count(server)).toBe('2');
  });

  test.each(['/spin', '/block'])(
    'that hangs in %s has a bounded queue, and is replaced',
    async (target) => {
      await using server = await serve('node {\nhang_timeout 1500ms\n}');
      const stuck = server.send(target);
      await expect.poll(() => Promise.race([count(server), sleep(50, 'silent')])).toBe('silent');
      const headers = { 'x-filler': 'x'.repeat(900_000) };
      const statuses = [];
      for (let i = 0; i < 24; i++) statuses.push(server.send('/count', { headers }));
      expect((await stuck).status).toBe(504);
      expect(new Set((await Promise.all(statuses)).map(({ status }) => status))).toContain(503);
      await expect.poll(() => count(server)).toMatch(/^\d+$/);
      expect(errors(server).join()).toContain('blocked its event loop for 1.5 s');
    },
  );

  test.each([
    ['broken', 'no database'],
    ['useless', 'its default export is not a fetch handler'],
  ])('that is %s leaves the server running', async (app, cause) => {
    await using server = await serve(app);
    await expect.poll(() => errors(server).join()).toContain(cause);
    await expect.poll(async () => (await server.send('/')).status).toBe(503);
    expect(await (await fetch(`http://127.0.0.1:${server.ports.PORT_OTHER}`)).text()).toBe('other');
  });

  test('that only calls listen is served, and opens no port', async () => {
    await using server = await serve('listens');
    expect((await server.send('/')).text).toBe('port 1');
  });
});
