import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { defineModule, definePlugin } from '../../../../sdk/index.ts';
import { freePort, send, startServer } from '../../../../test/kit/index.ts';
import {
  backend,
  echoed,
  echoing,
  logged,
  named,
  proxySite,
  rawBackend,
  texts,
} from '../../../../test/support/backends.ts';
import { byHash } from './policies/choosing.ts';

const deadAddress = async () => `127.0.0.1:${await freePort()}`;

/** Answers `held`, and under `/hold` only when it is told to. */
async function holding() {
  const held = [];
  const peer = await backend(({ url }, response) =>
    url === '/hold' ? held.push(response) : response.end('held'),
  );
  return Object.assign(peer, { held });
}

describe('policies', () => {
  test.for([
    ['round_robin', 'abcabc'],
    ['weighted_round_robin 2 0 1', 'aacaac'],
    ['first', 'aaaaaa'],
    ['header X-Absent {\nfallback query absent {\nfallback round_robin\n}\n}', 'abcabc'],
  ])('%s picks %s', async ([policy, order]) => {
    await using peers = await named('a', 'b', 'c');
    await using server = await startServer(proxySite(peers.list, `lb_policy ${policy}`));
    expect((await texts(server, 6)).join('')).toBe(order);
  });

  test.for([
    ['random', () => ['/'], false],
    ['random_choose 2', () => ['/'], false],
    ['least_conn', () => ['/'], false],
    ['uri_hash', (key) => [`/${key}`], true],
    ['query user', (key) => [`/?user=${key}`], true],
    ['header X-User', (key) => ['/', { headers: { 'X-User': `${key}` } }], true],
    [
      'client_ip_hash',
      (key) => ['/', { headers: { 'X-Forwarded-For': `203.0.113.${key}` } }],
      true,
    ],
  ])('%s uses every upstream', async ([policy, requestOf, isSticky]) => {
    await using peers = await named('a', 'b');
    const trust = 'servers {\ntrusted_proxies static 127.0.0.1\n}';
    await using server = await startServer(proxySite(peers.list, `lb_policy ${policy}`, trust));
    const round = async () =>
      (await Promise.all(Array.from({ length: 32 }, (_, key) => server.send(...requestOf(key)))))
        .map(({ text }) => text)
        .join('');
    const first = await round();
    expect(new Set(first)).toEqual(new Set('ab'));
    expect((await round()) === first).toBe(isSticky);
  });

  test('ip_hash keeps a peer with one upstream', async () => {
    await using peers = await named('a', 'b', 'c');
    await using server = await startServer(proxySite(peers.list, 'lb_policy ip_hash'));
    expect(new Set(await texts(server, 10)).size).toBe(1);
  });

  test('hashing spreads keys evenly, and removing an upstream moves only its own', () => {
    const all = [1, 2, 3, 4].map((n) => ({ dial: `10.0.0.${n}:80`, available: true, requests: 0 }));
    const keys = Array.from({ length: 4000 }, (_, n) => `192.0.${n >> 8}.${n & 255}`);
    const shares = Map.groupBy(keys, (key) => byHash(all, key));
    for (const upstream of all)
      expect(Math.abs(shares.get(upstream).length - 1000)).toBeLessThan(100);
    expect(keys.filter((key) => byHash(all.slice(1), key) !== byHash(all, key))).toEqual(
      shares.get(all[0]),
    );
  });

  test.for(['least_conn', 'random_choose 2', 'first\nunhealthy_request_count 1'])(
    '%s avoids a busy upstream',
    async (policy) => {
      await using busy = await holding();
      await using peers = await named('a');
      await using server = await startServer(`:{$PORT} {
      reverse_proxy /hold ${busy.address}
      reverse_proxy ${busy.address} ${peers.list} {\nlb_policy ${policy}\n}
    }`);
      const pending = server.send('/hold');
      await expect.poll(() => busy.held.length).toBe(1);
      expect((await texts(server, 8)).join('')).toBe('aaaaaaaa');
      busy.held[0].end();
      await pending;
    },
  );

  test('cookie names the upstream that answered, and is followed', async () => {
    await using peers = await named('a', 'b');
    const options = 'lb_policy cookie sticky secret {\nfallback first\nmax_age 1h\n}\nlb_retries 1';
    await using server = await startServer(
      proxySite(`${await deadAddress()} ${peers.list}`, options),
    );
    const [a, b] = peers.map(({ address }) =>
      createHmac('sha256', 'secret').update(address).digest('hex'),
    );
    expect((await server.send('/')).headers['set-cookie']).toEqual([
      `sticky=${a}; Path=/; Max-Age=3600; HttpOnly; SameSite=Lax`,
    ]);
    const again = await server.send('/', { headers: { Cookie: `sticky=${b}` } });
    expect([again.text, again.headers['set-cookie']]).toEqual(['b', undefined]);
  });
});

describe('retries', () => {
  const post = { method: 'POST', body: 'x'.repeat(300_000) };

  test('give the next back end the whole body of a POST that was refused', async () => {
    await using peers = await named('a');
    await using server = await startServer(
      proxySite(`${await deadAddress()} ${peers.list}`, 'lb_policy first\nlb_retries 1'),
    );
    expect((await echoed(server, '/echo', post)).body).toBe(post.body);
  });

  test.for([
    ['', { method: 'GET' }, 200],
    ['', { method: 'POST' }, 502],
    ['request_buffers 1MB', post, 502],
    ['lb_retry_match method POST', post, 502],
    ['lb_retry_match method POST', { method: 'POST', body: 'small' }, 200],
    ['lb_retry_match method POST\nrequest_buffers 1MB', post, 200],
    ['lb_retry_match method POST', { method: 'GET' }, 502],
    ['lb_retry_match expression `{rp.is_transport_error} == true`', { method: 'DELETE' }, 200],
  ])(
    'after a back end may have acted follow the rules: %j %#',
    async ([options, request, status]) => {
      await using dying = await backend((incoming) =>
        incoming.resume().on('end', () => incoming.socket.destroy()),
      );
      await using peers = await named('a');
      await using server = await startServer(
        proxySite(`${dying.address} ${peers.list}`, `lb_policy first\nlb_retries 3\n${options}`),
      );
      const reply = await server.send('/echo', request);
      expect([reply.status, dying.connections, peers[0].connections]).toEqual([
        status,
        1,
        status === 200 ? 1 : 0,
      ]);
      expect(reply.text && JSON.parse(reply.text).body).toBe(
        status === 200 ? (request.body ?? '') : '',
      );
    },
  );

  test('follow a response that an expression matches, until they are used up', async () => {
    await using failing = await backend((_, response) => response.writeHead(503).end());
    await using peers = await named('a');
    const options =
      'lb_policy first\nlb_retries 1\nlb_retry_match expression `{rp.status_code} == 503`';
    await using server = await startServer(proxySite(`${failing.address} ${peers.list}`, options));
    expect((await server.send('/')).text).toBe('a');
    await server.reload(proxySite(failing.address, options));
    expect((await server.send('/')).status).toBe(503);
  });

  test('let a request wait for a back end to come up', async () => {
    const port = await freePort();
    await using server = await startServer(
      proxySite(`127.0.0.1:${port}`, 'lb_try_duration 1m\nlb_try_interval 10ms'),
    );
    const pending = echoed(server, '/echo', post);
    await expect
      .poll(() => logged(server, 'debug').filter((text) => text === 'upstream roundtrip').length)
      .toBeGreaterThan(1);
    await using _late = await backend(echoing('late'), { port });
    expect(await pending).toMatchObject({ name: 'late', body: post.body });
  });

  test('end with lb_try_duration', async () => {
    await using server = await startServer(
      proxySite(await deadAddress(), 'lb_try_duration 50ms\nlb_try_interval 10ms'),
    );
    expect((await server.send('/')).status).toBe(502);
  });

  test('are not needed when the back end closes a pooled connection, but no POST is sent twice', async () => {
    const seen = [];
    await using peer = await rawBackend((socket, text) => {
      seen.push(text.split(' ')[0]);
      if (socket.bytesWritten > 0) socket.destroy();
      else socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok');
    });
    await using server = await startServer(proxySite(peer.address));
    expect(await texts(server, 3)).toEqual(['ok', 'ok', 'ok']);
    expect((await server.send('/', { method: 'POST' })).status).toBe(502);
    expect(seen.filter((method) => method === 'POST')).toHaveLength(1);
  });

  test('are not needed for a POST when the back end closes each connection after its answer', async () => {
    await using peer = await rawBackend((socket) =>
      socket.end('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok'),
    );
    await using server = await startServer(proxySite(peer.address));
    expect(await texts(server, 10, '/', { method: 'POST', body: 'x' })).toEqual(
      Array(10).fill('ok'),
    );
  });
});

describe('passive checks and the circuit breaker', () => {
  test.for([
    ['fail_duration 1m\nmax_fails 2\nunhealthy_status 5xx', 'xxaa'],
    ['fail_duration 1m\nunhealthy_latency 20ms', 'xa'],
    [
      'circuit_breaker simple {\nfactor error_ratio\nthreshold 0.5\nmin_requests 3\ntrip_time 1m\n}',
      'xxxa',
    ],
    [
      'circuit_breaker simple {\nfactor latency\nthreshold 20\nmin_requests 2\ntrip_time 1m\n}',
      'xxa',
    ],
  ])('%j gives %s, and a reload does not forget', async ([options, order]) => {
    await using bad = await backend((_, response) =>
      setTimeout(() => response.writeHead(500).end('x'), 30),
    );
    await using peers = await named('a');
    const site = proxySite(`${bad.address} ${peers.list}`, `lb_policy first\n${options}`);
    await using server = await startServer(site);
    expect((await texts(server, order.length - 1)).join('')).toBe(order.slice(0, -1));
    await server.reload(site);
    expect((await server.send('/')).text).toBe('a');
  });

  test.for([
    ['fail_duration 1s', 'has failed recently'],
    [
      'circuit_breaker simple {\nfactor error_ratio\nthreshold 0\nmin_requests 1\ntrip_time 1s\n}',
      'has tripped its circuit breaker',
    ],
  ])('%j gives 503 with the cause, and later tries again', async ([options, cause]) => {
    const port = await freePort();
    await using server = await startServer(proxySite(`127.0.0.1:${port}`, options));
    expect([(await server.send('/')).status, (await server.send('/')).status]).toEqual([502, 503]);
    expect(logged(server, 'error')[1]).toBe(`no upstreams available: 127.0.0.1:${port} ${cause}`);
    await using _back = await backend(echoing('back'), { port });
    await expect.poll(async () => (await server.send('/')).text).toBe('back');
  });

  test('show in the admin API', async () => {
    await using busy = await holding();
    const dead = await deadAddress();
    const options = 'lb_policy first\nlb_retries 1\nfail_duration 1m';
    await using server = await startServer(
      proxySite(`${dead} ${busy.address}`, options, 'admin 127.0.0.1:{$PORT_ADMIN}'),
    );
    const pending = server.send('/hold');
    await expect.poll(() => busy.held.length).toBe(1);
    const { PORT_ADMIN } = server.ports;
    const listing = await send(PORT_ADMIN, '/reverse_proxy/upstreams', {
      headers: { host: `127.0.0.1:${PORT_ADMIN}` },
    });
    busy.held[0].end();
    await pending;
    expect(JSON.parse(listing.text)).toEqual([
      { address: dead, num_requests: 0, fails: 1 },
      { address: busy.address, num_requests: 1, fails: 0 },
    ]);
  });
});

describe('active checks', () => {
  function observer() {
    const seen = { events: [], health: undefined };
    const module = defineModule({
      id: 'http.handlers.observe',
      description: 'Watches events and metrics.',
      schema: {},
      caddyfile: { directive: 'observe', order: { before: 'reverse_proxy' }, parse: () => ({}) },
      provision(_, ctx) {
        for (const name of ['healthy', 'unhealthy'])
          ctx.events.on(name, ({ data }) => void seen.events.push([name, data.host]));
        seen.health = async () =>
          (await ctx.metrics.collect()).find(
            ({ name }) => name === 'caddy_reverse_proxy_upstreams_healthy',
          ).series;
        return { handle: (_request, _response, next) => next() };
      },
    });
    return [seen, definePlugin({ modules: [module] })];
  }

  test('take an upstream out and back in after enough results, with events and a metric', async () => {
    const waiting = [];
    await using peer = await backend(({ url }, response) =>
      url === '/' ? response.end('up') : waiting.push(response),
    );
    const [seen, plugin] = observer();
    const site = `:{$PORT} {\nobserve\nreverse_proxy ${peer.address} {\nhealth_uri /health\nhealth_interval 1ms\nhealth_timeout 1m\nhealth_fails 2\nhealth_passes 3\n}\n}`;
    await using server = await startServer(site, { plugins: [plugin] });
    async function statusAfter(...results) {
      for (const result of [...results, undefined]) {
        await expect.poll(() => waiting.length, { interval: 2 }).toBe(1);
        if (result) waiting.pop().writeHead(result).end();
      }
      return (await server.send('/')).status;
    }
    expect(await statusAfter(500, 200, 500)).toBe(200);
    expect(await statusAfter(500)).toBe(503);
    await server.reload(site);
    expect(await seen.health()).toEqual([{ labels: [peer.address], value: 0 }]);
    expect(await statusAfter(200, 204)).toBe(503);
    expect(await statusAfter(200)).toBe(200);
    expect(seen.events).toEqual([
      ['unhealthy', peer.address],
      ['healthy', peer.address],
    ]);
  });

  test('judge by their own options, also where proxies share an upstream', async () => {
    await using other = await backend((_, response) => response.writeHead(500).end());
    await using peer = await backend(async (request, response) => {
      if (request.url === '/slow') return;
      if (request.url === '/moved') return response.writeHead(302, { Location: '/' }).end();
      if (request.url === '/teapot') return response.writeHead(418).end();
      return echoing('ready')(request, response);
    });
    const cases = [
      ['health_uri /', 200],
      ['health_uri /teapot', 503],
      ['health_uri /teapot\nhealth_status 4xx', 200],
      ['health_uri /\nhealth_body ^rea', 200],
      ['health_uri /\nhealth_body ^dy', 503],
      ['health_uri /moved', 503],
      ['health_uri /moved\nhealth_follow_redirects', 200],
      ['health_uri /slow\nhealth_timeout 20ms', 503],
      [`health_port ${other.port}`, 503],
      [`health_uri /\nhealth_upstream ${other.address}`, 503],
      [
        `health_uri /echo?a=b\nhealth_method POST\nhealth_request_body ping\nhealth_headers {\nHost check.test\nX-For {http.reverse_proxy.active.target_upstream}\n}\nhealth_body POST.*a=b.*check.test.*${peer.address}.*ping`,
        200,
      ],
    ];
    const proxies = cases.map(
      ([options], index) =>
        `reverse_proxy /${index} ${peer.address} {\nhealth_interval 20ms\n${options}\n}`,
    );
    await using server = await startServer(`:{$PORT} {\n${proxies.join('\n')}\n}`);
    const statuses = () =>
      Promise.all(cases.map(async (_, index) => (await server.send(`/${index}`)).status));
    await expect.poll(statuses).toEqual(cases.map(([, status]) => status));
  });
});
