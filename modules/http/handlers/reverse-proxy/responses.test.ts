import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { freePort, startServer } from '../../../../test/kit/index.ts';
import {
  backend,
  echoed,
  logged,
  named,
  proxySite,
  rawBackend,
  texts,
} from '../../../../test/support/backends.ts';

const h2c = 'servers {\nprotocols h1 h2c\n}';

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
    expect(logged(server, 'error')).toEqual([
      `upstream ${dead}: the connection was refused; check that it is running, and listens on this address`,
    ]);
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
    'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab',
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
