import http from 'node:http';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { startServer } from '../../../../test/kit/index.ts';
import { Scratch } from '../../../../test/kit/scratch.ts';
import {
  backend,
  echoed,
  echoing,
  named,
  proxySite,
  rawClient,
} from '../../../../test/support/backends.ts';

const forged = {
  'X-Forwarded-For': '203.0.113.9',
  'X-Forwarded-Proto': 'https',
  'X-Forwarded-Host': 'other.test',
};
const h2c = 'servers {\nprotocols h1 h2c\n}';

describe('requests', () => {
  test.for([false, true])(
    'reach the back end as they were sent, with HTTP/2: %s',
    async (http2) => {
      await using peers = await named('a');
      await using server = await startServer(proxySite(peers.list, '', h2c));
      const headers = { host: 'site.test', 'x-twice': ['1', '2'], te: 'trailers' };
      const seen = await echoed(server, '/echo/a%2Fb/x/../c?d=%20', {
        method: 'PUT',
        headers,
        body: 'é',
        http2,
      });
      expect(seen).toMatchObject({ method: 'PUT', url: '/echo/a%2Fb/x/../c?d=%20', body: 'é' });
      expect(seen.headers).toMatchObject({
        ...headers,
        'x-twice': '1, 2',
        via: `${http2 ? '2.0' : '1.1'} tsddy`,
      });
    },
  );

  test('lose the headers of the connection', async () => {
    await using peers = await named('a');
    await using server = await startServer(proxySite(peers.list));
    const headers = { Connection: 'X-Hop', 'X-Hop': '1', 'Proxy-Authorization': 'x', TE: 'gzip' };
    const names = Object.keys((await echoed(server, '/echo', { headers })).headers);
    expect(names.filter((name) => /hop|proxy|^te$/.test(name))).toEqual([]);
  });

  test.for([
    ['an untrusted peer', '', '', ['127.0.0.1', 'http', 'site.test']],
    [
      'a peer that the handler trusts',
      'trusted_proxies private_ranges',
      '',
      ['203.0.113.9, 127.0.0.1', 'https', 'other.test'],
    ],
    [
      'a peer that the server trusts',
      '',
      'servers {\ntrusted_proxies static 127.0.0.1\n}',
      ['203.0.113.9, 127.0.0.1', 'https', 'other.test'],
    ],
  ])('get the right X-Forwarded headers from %s', async ([, options, globals, want]) => {
    await using peers = await named('a');
    await using server = await startServer(proxySite(peers.list, options, globals));
    const { headers } = await echoed(server, '/echo', {
      headers: { ...forged, host: 'site.test' },
    });
    expect(['for', 'proto', 'host'].map((name) => headers[`x-forwarded-${name}`])).toEqual(want);
  });

  test('from a Unix socket lose their X-Forwarded headers', async () => {
    await using peers = await named('a');
    await using server = await startServer(
      `http:// {\nbind unix/{$DIR}/in.sock\nreverse_proxy ${peers.list}\n}`,
    );
    const options = {
      socketPath: path.join(server.dir, 'in.sock'),
      path: '/echo',
      headers: forged,
      agent: false,
    };
    const answer = await new Promise((resolve) => http.get(options, resolve));
    const { headers } = JSON.parse(String(Buffer.concat(await answer.toArray())));
    expect(Object.keys(headers).filter((name) => name.includes('forwarded'))).toEqual([]);
  });

  test.for([
    ['', 'junk, 203.0.113.9:80, 198.51.100.7, 10.0.0.1', '203.0.113.9'],
    ['trusted_proxies_strict', 'junk, 203.0.113.9:80, 198.51.100.7, 10.0.0.1', '198.51.100.7'],
    ['', 'junk', '127.0.0.1'],
  ])('name the client by the trusted chain: %s %s', async ([strict, chain, want]) => {
    await using peers = await named('a');
    const globals = `servers {\ntrusted_proxies static private_ranges\n${strict}\n}`;
    await using server = await startServer(
      proxySite(peers.list, 'header_up X-Client {client_ip}', globals),
    );
    const { headers } = await echoed(server, '/echo', { headers: { 'X-Forwarded-For': chain } });
    expect(headers['x-client']).toBe(want);
  });

  test('with an absolute URL are still sent to the upstream, and an empty Host gets 400', async () => {
    await using peers = await named('a', 'b');
    await using server = await startServer(proxySite(peers[0].address));
    expect((await server.send(`https://${peers[1].address}/`)).text).toBe('a');
    using modern = rawClient(server.port, 'GET / HTTP/1.1\r\nHost:\r\n\r\n');
    using old = rawClient(server.port, 'GET / HTTP/1.0\r\n\r\n');
    await expect.poll(() => modern.text).toMatch(/^HTTP\/1.1 400/);
    await expect.poll(() => old.text).toMatch(/ 200 [^]*\r\n\r\na$/);
  });

  test('are changed by header_up, method and rewrite, without effect on later handlers', async () => {
    await using peers = await named('a');
    const options = `method GET
      rewrite /echo?from={path}
      header_up Host {upstream_hostport}
      header_up -Cookie
      header_up X-Lang ^en-(.*)$ $1
      header_up Transfer-Encoding chunked
      header_up Connection {header.Connection}
      header_down X-Asked "{method} {uri} {rp.status_code} {rp.upstream.port}"`;
    await using server = await startServer(proxySite(peers.list, options));
    const reply = await server.send('/x', {
      method: 'POST',
      body: 'unsent',
      headers: { Cookie: 'a=b', 'X-Lang': 'en-GB' },
    });
    const seen = JSON.parse(reply.text);
    expect(seen).toMatchObject({ method: 'GET', url: '/echo?from=%2Fx', body: '' });
    expect(seen.headers).toMatchObject({ host: peers.list, 'x-lang': 'GB' });
    expect(seen.headers).not.toHaveProperty('cookie');
    expect(reply.headers['x-asked']).toBe(`POST /x 200 ${peers[0].port}`);
  });

  test.for([
    ['request_buffers 1KB', '5'],
    ['request_buffers 2', undefined],
  ])('with a chunked body and %s have the length %s', async ([options, length]) => {
    await using peers = await named('a');
    await using server = await startServer(proxySite(peers.list, options));
    using client = rawClient(
      server.port,
      'POST /echo HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n',
    );
    await expect.poll(() => peers[0].connections).toBe(length ? 0 : 1);
    client.socket.write('2\r\nde\r\n0\r\n\r\n');
    await expect.poll(() => client.text).toContain('"body":"abcde"');
    expect(/"content-length":"(\d+)"/.exec(client.text)?.[1]).toBe(length);
  });

  test('that are ambiguous about their length never reach a back end', async () => {
    await using peers = await named('a');
    await using server = await startServer(proxySite(peers.list));
    using client = rawClient(
      server.port,
      'POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 4\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
    );
    await expect.poll(() => client.text).toMatch(/^HTTP\/1.1 400/);
    expect(peers[0].connections).toBe(0);
  });

  test('with too large a body get 413, which is not held against the back end', async () => {
    await using peers = await named('a');
    await using server = await startServer(
      `:{$PORT} {\nrequest_body {\nmax_size 10\n}\nreverse_proxy ${peers.list} {\nfail_duration 1m\n}\n}`,
    );
    const headers = { 'Transfer-Encoding': 'chunked' };
    expect(
      (await server.send('/', { method: 'POST', headers, body: 'x'.repeat(100) })).status,
    ).toBe(413);
    expect((await server.send('/')).text).toBe('a');
  });
});

test.for([
  ['request_buffers 1KB', '', 200, 'whole'],
  ['', 'method GET', 200, ''],
  ['', '', 502, undefined],
])('a second proxy after %j and %j gives %i', async ([first, between, status, body]) => {
  await using peers = await named('a', 'b');
  const options = `${first}\nhandle_response {\n${between}\nreverse_proxy ${peers[1].address}\n}`;
  await using server = await startServer(proxySite(peers[0].address, options));
  const reply = await server.send('/echo', { method: 'POST', body: 'whole' });
  expect([reply.status, JSON.parse(reply.text || '{}').body]).toEqual([status, body]);
});

test('an odd Host is passed on, and is not held against the back end', async () => {
  await using peers = await named('a');
  await using server = await startServer(proxySite(peers.list, 'fail_duration 1m'));
  using client = rawClient(server.port, 'GET /echo HTTP/1.1\r\nHost: [\r\n\r\n');
  await expect.poll(() => client.text).toContain('"host":"["');
});

test.for([
  ['localhost:8080/api', '', 'use rewrite for a path'],
  ['https://a.test h2c://b.test', '', 'the same scheme'],
  ['https://{host}', '', 'cannot have placeholders'],
  ['a.test:99999', '', 'no valid port'],
  ['http://a.test', 'transport http {\ntls\n}', 'the transport uses TLS'],
  ['https://a.test', 'transport fastcgi', 'cannot serve https://'],
  ['a.test', 'transport http {\nversions 3\n}', 'HTTP/3 to back ends is not built'],
  [
    'a.test',
    'transport http {\ntls_client_auth absent.crt absent.key\n}',
    'cannot load the client certificate',
  ],
  ['a.test', 'lb_policy weighted_round_robin 0 0', 'at least one weight'],
  ['a.test', 'lb_policy first\nlb_policy random', 'lb_policy'],
  ['a.test', 'health_status ok', 'expected a status'],
  ['a.test', 'trusted_proxies nonsense', 'nonsense'],
  ['a.test', 'lb_retrys 3', 'no option "lb_retrys"'],
])('reverse_proxy %s with %j is refused', async ([to, options, message]) => {
  await expect(startServer(proxySite(to, options))).rejects.toThrow(message);
});

describe('upstreams', () => {
  test('may be Unix sockets, and placeholders', async () => {
    await using scratch = await Scratch.create();
    await using peer = await backend(echoing('unix'), { path: path.join(scratch.dir, 'app.sock') });
    await using peers = await named('a');
    await using server = await startServer(
      `:{$PORT} {\nreverse_proxy /unix ${peer.address}\nreverse_proxy 127.0.0.1:{query.port}\n}`,
    );
    expect((await server.send('/unix')).text).toBe('unix');
    expect((await server.send(`/?port=${peers[0].port}`)).text).toBe('a');
    expect((await server.send('/?port=x')).status).toBe(502);
  });

  test.for(['127.0.0.1', '::1'])('named localhost are found on %s', async (host, { skip }) => {
    await using peer = await backend(echoing('a'), { host }).catch(() => skip('no IPv6 loopback'));
    await using server = await startServer(proxySite(`localhost:${peer.port}`));
    expect((await server.send('/')).text).toBe('a');
  });
});
