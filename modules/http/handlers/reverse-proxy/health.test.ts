import { describe, expect, test } from 'vitest';
import { defineModule, definePlugin } from '../../../../sdk/index.ts';
import { freePort, send, startServer } from '../../../../test/kit/index.ts';
import {
  backend,
  deadAddress,
  holding,
  echoing,
  logged,
  named,
  proxySite,
  texts,
} from '../../../../test/support/backends.ts';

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
