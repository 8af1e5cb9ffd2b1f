import http from 'node:http';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { freePort, startServer } from '../../../../test/kit/index.ts';
import { Scratch } from '../../../../test/kit/scratch.ts';
import {
  backend,
  echoed,
  echoing,
  logged,
  named,
  proxySite,
  rawBackend,
  rawClient,
  texts,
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
      const seen = await echoed(server, '/echo/a%2Fb/../c?d=%20', {
        method: 'PUT',
        headers,
        body: 'é',
        http2,
      });
      expect(seen).toMatchObject({ method: 'PUT', url: '/echo/a%2Fb/../c?d=%20', body: 'é' });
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
  ['a.test', 'lb_policy weighted_round_robin 0', 'at least one weight'],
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

describe('responses', () => {
  test('keep their headers, gain Via, and have a length after HEAD', async () => {
    await using peer = await backend((_, response) => {
      response
        .writeHead(201, [
          'Set-Cookie',
          'a=1',
          'Set-Cookie',
          'b=2',
          'Server',
          'app',
          'Connection',
          'X-Hop',
          'X-Hop',
          '1',
          'Content-Length',
          '2',
        ])
        .end('hi');
    });
    await using server = await startServer(proxySite(peer.address));
    for (const method of ['GET', 'HEAD']) {
      const { status, headers } = await server.send('/', { method });
      expect(status).toBe(201);
      expect(headers).toMatchObject({
        'set-cookie': ['a=1', 'b=2'],
        server: 'app',
        via: '1.1 tsddy',
        'content-length': '2',
      });
      expect(headers).not.toHaveProperty('x-hop');
    }
  });

  test('are unzipped only for a client that named no encoding', async () => {
    const text = 'words '.repeat(100_000);
    await using peer = await backend(({ headers, url }, response) => {
      if (!headers['accept-encoding']) return response.end('plain');
      response.writeHead(url === '/same' ? 304 : 200, { 'Content-Encoding': 'gzip' });
      response.end(gzipSync(text).subarray(0, url === '/cut' ? 100 : undefined));
    });
    await using server = await startServer(proxySite(peer.address));
    expect((await server.send('/')).text).toBe(text);
    expect((await server.send('/same')).status).toBe(304);
    expect((await server.send('/', { headers: { 'Accept-Encoding': 'gzip' } })).body).toEqual(
      gzipSync(text),
    );
    await expect(server.send('/cut')).rejects.toThrow('aborted');
    await server.reload(proxySite(peer.address, 'transport http {\ncompression off\n}'));
    expect((await server.send('/')).text).toBe('plain');
  });

  test('may start with a 100 that nobody asked for', async () => {
    await using peer = await rawBackend((socket) =>
      socket.write('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok'),
    );
    await using server = await startServer(proxySite(peer.address));
    expect(await texts(server, 2)).toEqual(['ok', 'ok']);
  });

  test('go through handle_response, replace_status and the copy directives', async () => {
    await using peer = await backend(({ url }, response) => {
      response.writeHead(Number(url.slice(1)), { 'X-A': 'a', 'X-B': 'b' }).end('from the back end');
    });
    const options = `@broken status 5xx
      @teapot status 418
      @gone status 410
      @pass status 202
      replace_status @teapot 200
      handle_response @broken {
        copy_response_headers {
          exclude X-B
        }
        respond "{rp.status_text}, {rp.header.X-B}" 503
      }
      handle_response @gone {
        copy_response 404
      }
      handle_response @pass {
        header X-Passed yes
      }`;
    await using server = await startServer(
      `:{$PORT} {\nroute {\nreverse_proxy ${peer.address} {\n${options}\n}\nrespond later\n}\n}`,
    );
    const broken = await server.send('/500');
    expect(broken).toMatchObject({
      status: 503,
      text: '500 Internal Server Error, b',
      headers: { 'x-a': 'a' },
    });
    expect(broken.headers).not.toHaveProperty('x-b');
    expect(await server.send('/418')).toMatchObject({ status: 200, text: 'from the back end' });
    expect(await server.send('/410')).toMatchObject({ status: 404, text: 'from the back end' });
    expect(await server.send('/202')).toMatchObject({
      text: 'later',
      headers: { 'x-passed': 'yes' },
    });
  });
});

describe('forward_auth', () => {
  async function guarded(gateway, peers) {
    return startServer(`:{$PORT} {
      forward_auth ${gateway.address} {
        uri /verify
        copy_headers X-User X-Asked>X-Renamed
      }
      reverse_proxy ${peers.list}
    }`);
  }
  const gatewayHandler = ({ headers, method, url }, response) => {
    if (!headers.authorization)
      return response.writeHead(302, { Location: '/login' }).end('log in');
    if (headers.authorization === 'ada') response.setHeader('X-User', 'ada');
    response
      .setHeader(
        'X-Asked',
        `${method} ${url} ${headers['x-forwarded-method']} ${headers['x-forwarded-uri']}`,
      )
      .end();
  };

  test("passes the body and the gateway's headers on, or the gateway's refusal back", async () => {
    await using gateway = await backend(gatewayHandler);
    await using peers = await named('a');
    await using server = await guarded(gateway, peers);
    const seen = await echoed(server, '/echo?x', {
      method: 'POST',
      body: 'whole',
      headers: { authorization: 'ada', 'X-User': 'forged' },
    });
    expect(seen).toMatchObject({
      body: 'whole',
      headers: { 'x-user': 'ada', 'x-renamed': 'GET /verify?x POST /echo?x' },
    });
    expect(await server.send('/')).toMatchObject({
      status: 302,
      text: 'log in',
      headers: { location: '/login' },
    });
  });

  test("lets no client's header stand for one that the gateway left out", async () => {
    await using gateway = await backend(gatewayHandler);
    await using peers = await named('a');
    await using server = await guarded(gateway, peers);
    const headers = {
      authorization: 'guest',
      'X-User': 'forged',
      X_User: 'forged',
      'X.User': 'forged',
    };
    const names = Object.keys((await echoed(server, '/echo', { headers })).headers);
    expect(names.filter((name) => /^x.user$/.test(name))).toEqual([]);
  });
});

describe('a failing back end', () => {
  test('that is dead gives 502 and is named in the log', async () => {
    const dead = `127.0.0.1:${await freePort()}`;
    await using server = await startServer(proxySite(dead));
    expect((await server.send('/')).status).toBe(502);
    expect(logged(server, 'error')).toEqual([`upstream ${dead}: connect ECONNREFUSED ${dead}`]);
  });

  test.for(['response_header_timeout', 'read_timeout'])(
    'that passes its %s gives 504',
    async (name) => {
      await using peer = await rawBackend(() => {});
      await using server = await startServer(
        proxySite(peer.address, `transport http {\n${name} 50ms\n}`),
      );
      expect((await server.send('/')).status).toBe(504);
      expect((await server.send('/', { method: 'POST', body: 'x' })).status).toBe(504);
      expect(logged(server, 'error')[0]).toBe(
        `upstream ${peer.address}: the ${name} of 50ms ran out`,
      );
      await expect.poll(() => peer.sockets.size).toBe(0);
    },
  );

  test.for([
    'garbage\r\n\r\n',
    'HTTP/1.1 200 OK\r\nBad Name: x\r\n\r\n',
    'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab',
    'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
    'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n',
    'HTTP/1.1 101 Switching Protocols\r\n\r\n',
    'HTTP/1.1 042 Odd\r\n\r\n',
    `HTTP/1.1 200 OK\r\nX: ${'x'.repeat(2000)}\r\n\r\n`,
    '',
  ])('that answers %j gives 502', async (answer) => {
    await using peer = await rawBackend((socket) => socket.end(answer));
    await using server = await startServer(
      proxySite(peer.address, 'transport http {\nmax_response_header 1KB\n}'),
    );
    expect((await server.send('/')).status).toBe(502);
    const expecting = { method: 'POST', body: 'x', headers: { Expect: '100-continue' } };
    expect((await server.send('/', expecting)).status).toBe(502);
  });

  test.for([
    ['Content-Length: 10\r\n\r\nhalf', false],
    ['Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n', false],
    ['Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n', true],
    ['Transfer-Encoding: chunked\r\nConnection: close\r\n\r\n4\r\nhalf\r\n', false],
    ['Content-Length: 10\r\n\r\n', false],
  ])('that dies after %j cuts the response, with HTTP/2: %s', async ([rest, http2]) => {
    await using peer = await rawBackend((socket) => socket.end(`HTTP/1.1 200 OK\r\n${rest}`));
    await using server = await startServer(proxySite(peer.address, '', h2c));
    await expect(server.send('/', { http2 })).rejects.toThrow(/aborted|INTERNAL_ERROR/);
    expect(logged(server, 'error')).toEqual([expect.stringContaining(peer.address)]);
  });
});
