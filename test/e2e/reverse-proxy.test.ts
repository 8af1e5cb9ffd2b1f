import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { send } from '../kit/index.ts';
import { backend, holding, named, texts, webSocketEcho } from '../support/backends.ts';
import { CONFINED, start, workspace } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

const caddyfile = (site) =>
  `{\n${CONFINED}\nworkers 2\nadmin 127.0.0.1:{$PORT_ADMIN}\n}\n:{$PORT} {\n${site}\n}`;

function admin(space, target, options = {}) {
  const port = space.ports.PORT_ADMIN;
  return send(port, target, {
    ...options,
    headers: { host: `127.0.0.1:${port}`, ...options.headers },
  });
}

test('order, counts, health and limits hold across worker threads', async () => {
  await using peers = await named('a', 'b', 'c');
  await using busy = await holding();
  await using sick = await backend((_, response) => response.writeHead(500).end('x'));
  let [active, mostActive] = [0, 0];
  await using narrow = await backend((_, response) => {
    mostActive = Math.max(mostActive, ++active);
    setTimeout(() => response.end(`${active--}`), 5);
  });
  const failover = (path, options) =>
    `reverse_proxy ${path} ${sick.address} ${peers[0].address} {\nlb_policy first\n${options}\n}`;
  await using space = await workspace({
    Caddyfile: caddyfile(`
      reverse_proxy /round ${peers.list} {\nlb_policy round_robin\n}
      reverse_proxy /weighted ${peers.list} {\nlb_policy weighted_round_robin 3 1 0\n}
      reverse_proxy /hold ${busy.address}
      reverse_proxy /least ${busy.address} ${peers[0].address} {\nlb_policy least_conn\n}
      reverse_proxy /narrow ${narrow.address} {\ntransport http {\nmax_conns_per_host 1\n}\n}
      ${failover('/passive', 'fail_duration 1m\nunhealthy_status 5xx')}
      ${failover('/active', 'health_uri /')}
      ${failover('/breaker', 'circuit_breaker simple {\nfactor error_ratio\nthreshold 0.5\nmin_requests 3\ntrip_time 1m\n}')}`),
  });
  const running = await space.serve();
  const order = async (path, count) => (await texts(space, count, path)).join('');
  expect(await order('/round', 12)).toBe('abc'.repeat(4));
  expect(await order('/weighted', 12)).toBe('aaab'.repeat(3));
  expect(await order('/passive', 10)).toBe('xaaaaaaaaa');
  expect(await order('/breaker', 10)).toBe('xxxaaaaaaa');
  await expect.poll(() => running.stderr).toContain('host is down');
  expect(await order('/active', 10)).toBe('a'.repeat(10));

  const pending = space.send('/hold');
  await expect.poll(() => busy.held.length).toBe(1);
  expect(await order('/least', 12)).toBe('a'.repeat(12));
  expect(JSON.parse((await admin(space, '/reverse_proxy/upstreams')).text)).toContainEqual({
    address: busy.address,
    num_requests: 1,
    fails: 0,
  });
  busy.held[0].end();
  await pending;

  const replies = await Promise.all(Array.from({ length: 16 }, () => space.send('/narrow')));
  expect([replies.map(({ status }) => status), mostActive]).toEqual([Array(16).fill(200), 1]);
});

test('the reverse-proxy command reads its short flags, and says what is wrong with them', async () => {
  await using space = await workspace();
  const result = await space.run([
    'reverse-proxy',
    '-f',
    ':1',
    '-t',
    ':2',
    '-c',
    '-r',
    '-H',
    'nonsense',
  ]);
  expect(result.status).toBe(1);
  expect(result.stderr).toContain('--header-up "nonsense" is not like "Name: value"');
});

test.skipIf(lacks('wrk'))(
  'back-to-back reloads under load lose no request, connection or WebSocket',
  async () => {
    await using peer = await webSocketEcho();
    const version = (number) =>
      caddyfile(`reverse_proxy ${peer.address} {\nheader_down X-Version ${number}\n}`);
    await using space = await workspace({ Caddyfile: version(0) });
    await space.serve();
    const socket = new WebSocket(`ws://127.0.0.1:${space.port}/`);
    await once(socket, 'open');
    await using load = start([
      findTool('wrk'),
      '-t1',
      '-c32',
      '-d2s',
      '--timeout',
      '60s',
      `http://127.0.0.1:${space.port}/`,
    ]);
    let reloads = 0;
    while (load.child.exitCode === null) {
      const body = await space.fill(version(++reloads));
      expect(
        (
          await admin(space, '/load', {
            method: 'POST',
            body,
            headers: { 'Content-Type': 'text/caddyfile' },
          })
        ).status,
      ).toBe(200);
    }
    await load.exited;
    expect(load.stdout).toMatch(/ [1-9]\d* requests in/);
    expect(load.stdout).not.toMatch(/Socket errors|Non-2xx/);
    expect((await space.send('/')).headers['x-version']).toBe(`${reloads}`);
    socket.send('still here');
    expect(String((await once(socket, 'message'))[0])).toBe('still here');
    socket.terminate();
  },
);
