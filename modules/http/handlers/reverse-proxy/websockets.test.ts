import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import { describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { startServer } from '../../../../test/kit/index.ts';
import { Scratch } from '../../../../test/kit/scratch.ts';
import {
  backend,
  echoed,
  named,
  proxySite,
  rawBackend,
  rawClient,
  webSocketEcho,
} from '../../../../test/support/backends.ts';
import { selfSigned } from '../../../../test/support/daemons.ts';
import { lacks } from '../../../../test/support/tools.ts';

const h2c = 'servers {\nprotocols h1 h2c\n}';

describe('WebSockets', () => {
  async function connect(server) {
    const socket = new WebSocket(`ws://127.0.0.1:${server.port}/`, 'chat');
    const closed = new Promise((resolve) => socket.on('close', resolve));
    await once(socket, 'open');
    async function echo(message) {
      socket.send(message);
      return String((await once(socket, 'message'))[0]);
    }
    return { socket, closed, echo, [Symbol.dispose]: () => socket.terminate() };
  }

  test('carry messages, and a close reaches the other side', async () => {
    await using peer = await webSocketEcho();
    await using server = await startServer(proxySite(peer.address));
    using client = await connect(server);
    const long = 'x'.repeat(3_000_000);
    expect([client.socket.protocol, await client.echo('hi'), await client.echo(long)]).toEqual([
      'chat',
      'hi',
      long,
    ]);
    client.socket.terminate();
    await expect.poll(() => peer.sockets.size).toBe(0);
  });

  test('work from an HTTP/2 client', async () => {
    await using peer = await webSocketEcho();
    await using server = await startServer(proxySite(peer.address, '', h2c));
    const session = http2.connect(`http://127.0.0.1:${server.port}`);
    await once(session, 'remoteSettings');
    const stream = session.request({
      ':method': 'CONNECT',
      ':protocol': 'websocket',
      ':path': '/',
      'sec-websocket-version': '13',
    });
    expect((await once(stream, 'response'))[0][':status']).toBe(200);
    stream.write(Buffer.from('\x81\x82\0\0\0\0hi', 'latin1'));
    expect((await once(stream, 'data'))[0].toString('latin1')).toBe('\x81\x02hi');
    session.destroy();
    await expect.poll(() => peer.sockets.size).toBe(0);
  });

  test.skipIf(lacks('openssl'))('reach a TLS back end that prefers HTTP/2', async () => {
    await using scratch = await Scratch.create();
    const [cert, key] = Object.values(selfSigned(scratch.dir, 'app')).map((file) =>
      readFileSync(file),
    );
    await using peer = await webSocketEcho(
      http2.createSecureServer({ cert, key, allowHTTP1: true }),
    );
    await using server = await startServer(
      proxySite(
        peer.address,
        'transport http {\ntls_insecure_skip_verify\nmax_conns_per_host 1\n}',
      ),
    );
    using client = await connect(server);
    expect((await server.send('/')).headers.via).toBe('2.0 tsddy');
    expect(await client.echo('hi')).toBe('hi');
  });

  test('keep the bytes that come with the request and the 101, which loses its other hop headers', async () => {
    const switching =
      'HTTP/1.1 101 OK\r\nConnection: Upgrade, X-Hop\r\nUpgrade: websocket\r\nX-Hop: 1\r\nKeep-Alive: 5\r\n\r\nfirst ';
    await using peer = await rawBackend((socket, got) =>
      socket.write(got.startsWith('GET') ? switching : got),
    );
    await using server = await startServer(proxySite(peer.address));
    using client = rawClient(
      server.port,
      'GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nearly',
    );
    await expect.poll(() => client.text).toMatch(/^HTTP\/1.1 101 [^]*\r\n\r\nfirst early$/);
    expect(client.text).toMatch(/^Upgrade: websocket\r$/m);
    expect(client.text).toMatch(/^Connection: Upgrade\r$/m);
    expect(client.text).not.toMatch(/hop|keep-alive/i);
  });

  test('that are refused get the refusal, and header_up can take the upgrade away', async () => {
    await using peers = await named('a');
    const headers = { Connection: 'Upgrade', Upgrade: 'websocket' };
    await using server = await startServer(proxySite(peers.list, 'header_up X-Any thing'));
    expect((await echoed(server, '/echo', { headers })).headers.upgrade).toBe('websocket');
    await server.reload(proxySite(peers.list, 'header_up -Upgrade'));
    expect((await echoed(server, '/echo', { headers })).headers).not.toHaveProperty('upgrade');
  });

  test('are no way to a tunnel of HTTP/2, whose requests no guard would see', async () => {
    await using peer = await backend((request, response) => response.end());
    const offers = [];
    peer.server.on('upgrade', ({ headers }, socket) => {
      offers.push(headers.upgrade);
      socket.end('HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n');
    });
    await using server = await startServer(proxySite(peer.address, '', h2c));
    for (const upgrade of ['h2c,', 'websocket, H2C', 'HTTP/2.0', 'other']) {
      await server.send('/', { headers: { connection: 'upgrade', upgrade } });
    }
    const session = http2.connect(`http://127.0.0.1:${server.port}`);
    await once(session, 'remoteSettings');
    const stream = session.request({ ':method': 'CONNECT', ':protocol': 'h2c', ':path': '/' });
    await once(stream, 'response');
    session.destroy();
    expect(offers).toEqual(['other']);
  });

  test('outlive a reload that keeps their upstream, and are told to go by one that does not', async () => {
    await using peer = await webSocketEcho();
    await using server = await startServer(proxySite(peer.address));
    using client = await connect(server);
    await server.reload(proxySite(peer.address, 'header_up X-New yes'));
    expect(await client.echo('still')).toBe('still');
    await server.reload(':{$PORT} {\nrespond gone\n}');
    expect(await client.closed).toBe(1001);
    await expect.poll(() => peer.closeCodes).toEqual([1001]);
  });

  test('whose upstream is gone stay for stream_close_delay', async () => {
    await using peer = await webSocketEcho();
    await using server = await startServer(proxySite(peer.address, 'stream_close_delay 1s'));
    using client = await connect(server);
    await server.reload(':{$PORT} {\nrespond gone\n}');
    expect(await client.echo('still')).toBe('still');
    expect(await client.closed).toBe(1001);
  });

  test('end with stream_timeout', async () => {
    await using peer = await webSocketEcho();
    await using server = await startServer(proxySite(peer.address, 'stream_timeout 50ms'));
    using client = await connect(server);
    expect(await client.closed).toBe(1001);
  });
});
