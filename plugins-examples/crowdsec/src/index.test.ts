import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { startServer } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { describeError } from '../../../sdk/index.ts';
import { adapterWith, valuesOf } from '../../../test/support/caddyfile.ts';
import { crowdsec } from '../../../test/support/crowdsec.ts';
import { pluginWorkspace } from '../../../test/support/plugin-binary.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const caddyfile = (options, { site = 'crowdsec ; respond ok', globals = '' } = {}) =>
  `{
    crowdsec { ; ${options} ; }
    servers { ; trusted_proxies static 127.0.0.1 ; }
    ${globals}
  }
  :{$PORT} { ; bind 127.0.0.1 ; ${site} ; }`.replaceAll(' ; ', '\n');
const start = (options, more) => startServer(caddyfile(options, more), { plugins: [plugin] });
const visit = (server, ip) => server.send('/', { headers: { 'X-Forwarded-For': ip } });
const statuses = (server, ...ips) =>
  Promise.all(ips.map(async (ip) => (await visit(server, ip)).status));

/** An HTTP server whose `answer` gives a status and a body, or nothing to keep the client waiting. */
async function fake(answer) {
  const calls = [];
  const server = http.createServer(async (request, response) => {
    const { method, url, headers } = request;
    calls.push({ method, url, headers, body: await buffer(request) });
    const [status, body] = (await answer(calls.at(-1))) ?? [];
    if (status)
      response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  return { url, calls, [Symbol.dispose]: () => server.close().closeAllConnections() };
}
const ban = (id, value, more) => ({ id, value, scope: 'Ip', type: 'ban', duration: '1h', ...more });

test("the Caddyfile gives the original's JSON, and the guards come first", async () => {
  const { apps } = await adapterWith(plugin.modules).json(`{ ; crowdsec {
      api_url http://localhost:8080 ; api_key {env.KEY} ; ticker_interval 90s ; disable_streaming
      enable_hard_fails ; appsec_url http://localhost:7422 ; appsec_timeout 1s ; appsec_fail_open
      appsec_max_body_bytes 100 ; enable_caddy_metrics
    } ; } ; :80 { ; redir * /a ; appsec ; crowdsec ; }`);
  expect(apps.crowdsec).toEqual({
    api_url: 'http://localhost:8080/',
    api_key: '{env.KEY}',
    ticker_interval: '1m30s',
    enable_streaming: false,
    enable_hard_fails: true,
    enable_caddy_metrics: true,
    appsec_url: 'http://localhost:7422',
    appsec_timeout: 1e9,
    appsec_fail_open: true,
    appsec_max_body_bytes: 100,
  });
  expect(valuesOf('handler', apps.http)).toEqual(['crowdsec', 'appsec', 'static_response']);
});

test.each([
  ['ticker_interval 1s', 'needs an api_key'],
  ['api_key {env.NO_SUCH_KEY}', 'needs an api_key'],
  ['api_key k ; api_url localhost:8080', 'is not a URL that starts with http://'],
  ['api_key k ; ticker_interval 0s', 'longer than zero'],
  ['api_key k ; metrics_interval 15m', 'metrics_interval is not built'],
])('%s is refused', async (options, message) => {
  expect(await start(options).catch(describeError)).toContain(message);
});

describe.skipIf(lacks('crowdsec', 'cscli'))("with Debian's CrowdSec", () => {
  let peer;
  const add = (...args) => peer.cscli('decisions', 'add', ...args);
  const lift = (...args) => peer.cscli('decisions', 'delete', ...args);
  const access = async () =>
    `api_url ${peer.url} ; api_key ${await peer.newKey()} ; ticker_interval 100ms`;
  const modes = ['enable_streaming', 'disable_streaming'];

  beforeAll(async () => {
    peer = await crowdsec();
    await add('--ip', '192.0.2.1');
    await add('--ip', '192.0.2.2', '--type', 'captcha');
    await add('--range', '192.0.2.0/28', '--type', 'throttle', '--duration', '9h');
    await add('--range', '2001:db8:1::/48');
    await add('--ip', '2001:db8::7', '--type', 'own-word');
    await add('--scope', 'username', '--value', 'ada');
  });
  afterAll(() => peer[Symbol.asyncDispose]());

  test.each(modes)('%s applies the strictest decision from the first request on', async (mode) => {
    await using server = await start(`${await access()} ; ${mode}`);
    const banned = ['192.0.2.1', '::ffff:192.0.2.1', '192.0.2.2', '2001:db8:1:f::1', '2001:db8::7'];
    expect(await statuses(server, ...banned)).toEqual(banned.map(() => 403));
    const free = ['192.0.2.16', '2001:db8:2::', '2001:db8::8'];
    expect(await statuses(server, ...free)).toEqual([200, 200, 200]);
    const { status, headers } = await visit(server, '192.0.2.15');
    expect(status).toBe(429);
    expect(Math.ceil((headers['retry-after'] - 1) / 600)).toBe(54);
  });

  test('of two decisions on an address, the other stays when one is lifted', async () => {
    await using server = await start(await access());
    await add('--ip', '198.51.100.1', '--duration', '1h', '--reason', 'short');
    await add('--ip', '198.51.100.1', '--duration', '2h', '--reason', 'long');
    await expect.poll(() => statuses(server, '198.51.100.1')).toEqual([403]);
    await lift('--scenario', 'long');
    await add('--ip', '198.51.100.2');
    await expect.poll(() => statuses(server, '198.51.100.1', '198.51.100.2')).toEqual([403, 403]);
    await lift('--scenario', 'short');
    await expect.poll(() => statuses(server, '198.51.100.1', '198.51.100.2')).toEqual([200, 403]);
  });

  test.each(modes)('%s with hard fails does not start on a wrong key', async (mode) => {
    const options = `api_url ${peer.url} ; api_key wrong-key ; enable_hard_fails ; ${mode}`;
    const refusal = await start(options).catch(describeError);
    expect(refusal).toContain('refuses the api_key');
    expect(refusal).not.toContain('wrong-key');
  });

  test('while CrowdSec is down, bans last, and only hard fails keep the others out', async () => {
    await using servers = new AsyncDisposableStack();
    const all = [];
    for (const mode of modes) {
      for (const fails of ['', 'enable_hard_fails']) {
        all.push(servers.use(await start(`${await access()} ; ${mode} ; ${fails}`)));
      }
    }
    const seen = () =>
      Promise.all(
        all.map(async (each) => (await statuses(each, '192.0.2.1', '192.0.2.99')).join()),
      );
    const logged = () =>
      all.map(({ logs }) =>
        logs.flatMap(({ logger, level }) => (logger === 'crowdsec' ? [level] : [])).join(),
      );
    await peer.stop();
    await expect.poll(seen).toEqual(['403,200', '403,503', '200,200', '503,503']);
    await expect.poll(logged).toEqual(all.map(() => 'error'));
    await peer.start();
    await expect.poll(seen).toEqual(all.map(() => '403,200'));
    await expect.poll(logged).toEqual(all.map(() => 'error,info'));
  });

  test("a binary's workers guard HTTP and TCP, and count what they refuse", async () => {
    const globals = `workers 2 ; admin 127.0.0.1:{$PORT_ADMIN} ; order crowdsec first
      layer4 { ; 127.0.0.1:{$PORT_TCP} { ; @good crowdsec ; route @good { ; echo ; } ; } ; }`;
    await using space = await pluginWorkspace({
      Caddyfile: caddyfile(`${await access()} ; enable_caddy_metrics`, { globals }),
    });
    await space.serve();
    const echo = () =>
      text(net.connect(space.ports.PORT_TCP, '127.0.0.1').end('hello')).catch(() => '');
    const visits = () => statuses(space, ...Array(6).fill('127.0.0.1'));
    expect([await echo(), await visits()]).toEqual(['hello', Array(6).fill(200)]);

    expect((await space.run(['reload', '--force'])).status).toBe(0);
    await add('--ip', '127.0.0.1');
    await expect.poll(visits).toEqual(Array(6).fill(403));
    await expect.poll(echo).toBe('');
    const metrics = await (
      await fetch(`http://127.0.0.1:${space.ports.PORT_ADMIN}/metrics`)
    ).text();
    expect(metrics).toMatch(/^crowdsec_decisions_active\{.*"ipv6".*\} 2$/m);
    expect(metrics).toMatch(/^crowdsec_requests_blocked\{.*remediation="ban".*\} [1-9]/m);
    await lift('--ip', '127.0.0.1');
    await expect.poll(echo).toBe('hello');
  });
});

describe('with a Local API that misbehaves', () => {
  const isFull = ({ url }) => url.includes('startup=true');

  test('a decision ends on time without being told, and a bad one spoils no other', async () => {
    const added = [
      ban(1, '192.0.2.1', { duration: '1.5s' }),
      ban(2, 'x'),
      null,
      ban(3, '192.0.2.3'),
    ];
    using api = await fake(() => [200, { new: added, deleted: null }]);
    await using server = await start(`api_url ${api.url}/below ; api_key k`);
    await expect.poll(() => statuses(server, '192.0.2.1', '192.0.2.3')).toEqual([200, 403]);
    expect(server.logs.find(({ fields }) => fields?.skipped).fields.skipped).toBe(2);
    await server.reload(caddyfile(`api_url ${api.url}/below ; api_key k ; enable_hard_fails`));
    expect(await statuses(server, '192.0.2.3')).toEqual([403]);
    expect(api.calls).toMatchObject([{ url: expect.stringMatching(/^\/below\/v1\//) }]);
  });

  test.each(['<html>', '{}', '{"new":[{"id":', '{"new":[{id}]}'])(
    'the answer %s lifts nothing, and then everything is fetched again',
    async (broken) => {
      let answer = { new: [ban(1, '192.0.2.1')] };
      using api = await fake((call) => [200, isFull(call) ? answer : broken]);
      await using server = await start(`api_url ${api.url} ; api_key k ; ticker_interval 50ms`);
      answer = broken;
      await expect.poll(() => api.calls.filter(isFull).length).toBeGreaterThan(2);
      expect(await statuses(server, '192.0.2.1')).toEqual([403]);
      answer = { new: [ban(2, '192.0.2.2')] };
      await expect.poll(() => statuses(server, '192.0.2.1', '192.0.2.2')).toEqual([200, 403]);
    },
  );

  test('100,000 decisions are all applied', async () => {
    const ipOf = (id) => `10.${id >> 15}.${(id >> 7) & 255}.${(id & 127) * 2}`;
    const added = Array.from({ length: 100_000 }, (_, id) => ban(id, ipOf(id)));
    using api = await fake(() => [200, { new: added }]);
    await using server = await start(`api_url ${api.url} ; api_key k ; enable_hard_fails`);
    const clients = [ipOf(0), ipOf(54_321), ipOf(99_999), ipOf(100_000), '10.0.0.1'];
    expect(await statuses(server, ...clients)).toEqual([403, 403, 403, 200, 200]);
  });

  test('in live mode, one client waits for an API that hangs, and the others pass', async () => {
    using api = await fake(() => (api.calls.length === 1 ? [500, ''] : undefined));
    await using server = await start(`api_url ${api.url} ; api_key k ; disable_streaming`);
    expect(await statuses(server, '192.0.2.1')).toEqual([200]);
    const waiting = statuses(server, '192.0.2.2');
    await expect.poll(() => api.calls.length).toBe(2);
    expect([await statuses(server, '192.0.2.3'), api.calls.length]).toEqual([[200], 2]);
    expect(await waiting).toEqual([200]);
  });
});

describe('AppSec, on a fake of its protocol', () => {
  const guarded = (appsec, backend, more = '') =>
    start(`api_key secret ; disable_streaming ; appsec_url ${appsec.url} ; ${more}`, {
      site: `appsec ; reverse_proxy ${backend.url}`,
    });
  const echo = () => fake(({ body }) => [200, body.toString()]);

  test.each([
    {},
    { 'Transfer-Encoding': 'chunked', 'Content-Type': 'application/grpc' },
    { Connection: 'upgrade', Upgrade: 'websocket' },
  ])(
    'it sees the request and the start of its body, and the site gets all of it: %j',
    async (framing) => {
      using appsec = await fake(() => [200, { action: 'allow', http_status: 200 }]);
      using backend = await echo();
      await using server = await guarded(appsec, backend, 'appsec_max_body_bytes 70000');
      const body = Array.from({ length: 60_000 }, (_, index) => index).join();
      const headers = {
        ...framing,
        Host: 'shop.test',
        Cookie: 'a=\xe9',
        'User-Agent': 'browser',
        'X-Forwarded-For': '192.0.2.1',
        'X-Crowdsec-Appsec-Ip': '10.0.0.1',
        'X-Crowdsec-Appsec-Transaction-Id': 'forged',
      };
      const reply = await server.send('/a%20b?q=1', {
        method: 'PUT',
        headers,
        body: Buffer.from(body),
      });
      expect(reply.text).toBe(body);
      const [call] = appsec.calls;
      expect([call.method, call.body.toString()]).toEqual(['POST', body.slice(0, 70_000)]);
      expect(call.headers).not.toHaveProperty('x-crowdsec-appsec-transaction-id');
      expect(call.headers).toMatchObject({
        cookie: backend.calls[0].headers.cookie,
        'x-crowdsec-appsec-api-key': 'secret',
        'x-crowdsec-appsec-host': 'shop.test',
        'x-crowdsec-appsec-http-version': '11',
        'x-crowdsec-appsec-ip': '192.0.2.1',
        'x-crowdsec-appsec-uri': '/a%20b?q=1',
        'x-crowdsec-appsec-user-agent': 'browser',
        'x-crowdsec-appsec-verb': 'PUT',
      });
    },
  );

  test.each([
    [[403, { action: 'ban', http_status: 418 }], 418, 418],
    [[403, { action: 'captcha', http_status: 200 }], 403, 403],
    [[403, 'no JSON'], 403, 403],
    [[403, { action: 'log' }], 200, 200],
    [[401, ''], 500, 200],
    [[404, ''], 500, 200],
    [undefined, 500, 200],
  ])('the answer %j gives %i, and %i with appsec_fail_open', async (answer, ...expected) => {
    using appsec = await fake(() => answer);
    using backend = await echo();
    const timeout = `appsec_timeout ${answer ? '1m' : '50ms'}`;
    await using closed = await guarded(appsec, backend, timeout);
    await using open = await guarded(appsec, backend, `${timeout} ; appsec_fail_open`);
    const post = async (server) => (await server.send('/', { method: 'POST', body: 'x' })).status;
    expect([await post(closed), await post(open)]).toEqual(expected);
    expect(backend.calls.map(({ body }) => String(body))).toEqual(
      expected.filter((status) => status === 200).map(() => 'x'),
    );
  });
});
