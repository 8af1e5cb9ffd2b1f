import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { Balancing } from '../../../../sdk/net/index.ts';
import { freePort, startServer } from '../../../../test/kit/index.ts';
import {
  backend,
  deadAddress,
  holding,
  echoed,
  echoing,
  logged,
  named,
  proxySite,
  rawBackend,
  texts,
} from '../../../../test/support/backends.ts';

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
      (await Array.fromAsync({ length: 32 }, (_, key) => server.send(...requestOf(key))))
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
    const balancing = new Balancing({ name: ({ dial }) => dial, load: () => 0 });
    const all = [1, 2, 3, 4].map((n) => ({ dial: `10.0.0.${n}:80`, available: true, requests: 0 }));
    const keys = Array.from({ length: 4000 }, (_, n) => `192.0.${n >> 8}.${n & 255}`);
    const shares = Map.groupBy(keys, (key) => balancing.byHash(all, key));
    for (const upstream of all)
      expect(Math.abs(shares.get(upstream).length - 1000)).toBeLessThan(100);
    expect(
      keys.filter((key) => balancing.byHash(all.slice(1), key) !== balancing.byHash(all, key)),
    ).toEqual(shares.get(all[0]));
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
      `sticky=${a}; Path=/; Max-Age=3600`,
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

  test('never repeat a success because an expression matches the request', async () => {
    await using peers = await named('a');
    const options = 'lb_retries 2\nlb_retry_match expression `{method} == "POST"`';
    await using server = await startServer(proxySite(peers.list, options));
    expect(await server.send('/', { method: 'POST' })).toMatchObject({ status: 200, text: 'a' });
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
    await server.send('/');
    expect((await server.send('/', { method: 'POST' })).status).toBe(502);
    expect(await texts(server, 3)).toEqual(['ok', 'ok', 'ok']);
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
