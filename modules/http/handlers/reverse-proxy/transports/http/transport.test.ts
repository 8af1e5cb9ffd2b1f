import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startServer } from '../../../../../../test/kit/index.ts';
import { Scratch } from '../../../../../../test/kit/scratch.ts';
import {
  backend,
  echoed,
  echoing,
  logged,
  named,
  proxySite,
  rawBackend,
  serve,
  texts,
} from '../../../../../../test/support/backends.ts';
import { nginx, selfSigned } from '../../../../../../test/support/daemons.ts';
import { lacks } from '../../../../../../test/support/tools.ts';
import { proxyFromEnvironment } from '../../../../../../sdk/net/index.ts';

const site = (to, options) => proxySite(to, `transport http {\n${options}\n}`);
const together = (server, count) =>
  Promise.all(Array.from({ length: count }, () => server.send('/')));

describe.skipIf(lacks('nginx', 'openssl'))('with nginx as the back end', () => {
  let scratch, app, client, peer, ports;
  beforeAll(async () => {
    scratch = await Scratch.create();
    [app, client] = ['app', 'client'].map((name) => selfSigned(scratch.dir, name));
    peer = await nginx(`
      server { listen 127.0.0.1:{$PORT} ssl http2;
        ssl_certificate ${app.cert}; ssl_certificate_key ${app.key};
        ssl_verify_client optional_no_ca;
        return 200 "$server_protocol|$ssl_server_name|$ssl_client_s_dn|$http_host"; }
      server { listen 127.0.0.1:{$PORT_PROXY} proxy_protocol;
        return 200 "$proxy_protocol_addr $proxy_protocol_server_port"; }`);
    ({ ports } = peer.scratch);
  });
  afterAll(() => Promise.all([peer, scratch].map((each) => each?.[Symbol.asyncDispose]())));

  test.for([
    ['tls_trust_pool file CA\ntls_server_name app.test', 'HTTP/2.0|app.test|'],
    [
      'tls_trusted_ca_certs CA\ntls_server_name {host}\nversions 1.1\ntls_curves secp256r1',
      'HTTP/1.1|app.test|',
    ],
    ['tls_insecure_skip_verify\ntls_client_auth CERT KEY', 'HTTP/2.0||CN=client'],
  ])('TLS works with %j', async ([options, want]) => {
    const filled = options
      .replace('CA', app.cert)
      .replace('CERT KEY', `${client.cert} ${client.key}`);
    await using server = await startServer(site(`https://${peer.address}`, filled));
    expect(await texts(server, 2, '/', { headers: { host: 'app.test' } })).toEqual(
      Array(2).fill(`${want}|${peer.address}`),
    );
  });

  test('a managed client certificate is shown', async () => {
    const options = 'tls_insecure_skip_verify\ntls_client_auth client.localhost';
    const seen = [];
    const secure = http2.createSecureServer(
      {
        cert: readFileSync(app.cert),
        key: readFileSync(app.key),
        requestCert: true,
        rejectUnauthorized: false,
      },
      ({ socket }, response) =>
        response.end(String(seen.push(socket.getPeerCertificate().subjectaltname))),
    );
    await using own = await serve(secure);
    await using server = await startServer(
      proxySite(
        own.address,
        `lb_try_duration 1m\nlb_try_interval 20ms\ntransport http {\n${options}\n}`,
        'local_certs',
      ),
    );
    await server.send('/');
    expect(seen).toEqual(['DNS:client.localhost']);
  });

  test.for([
    ['tls_server_name app.test', 'is self-signed'],
    ['tls_trust_pool file CA', 'its certificate is for app.test, not for'],
    [
      'tls_trust_pool file CA\ntls_server_name other.test',
      'its certificate is for app.test, not for',
    ],
  ])('an unproven back end is refused with %j', async ([options, cause]) => {
    await using server = await startServer(
      site(`https://${peer.address}`, options.replace('CA', app.cert)),
    );
    expect((await server.send('/')).status).toBe(502);
    expect(logged(server, 'error')).toEqual([expect.stringContaining(cause)]);
  });

  test('a reload that changes the roots in their file drops the connections that the old ones verified', async () => {
    const config = site(
      `https://${peer.address}`,
      `tls_trust_pool file ${scratch.dir}/roots.pem\ntls_server_name app.test`,
    );
    await scratch.write({ 'roots.pem': readFileSync(app.cert) });
    await using server = await startServer(config);
    expect((await server.send('/')).status).toBe(200);
    await scratch.write({ 'roots.pem': readFileSync(client.cert) });
    await server.reload(config);
    expect((await server.send('/')).status).toBe(502);
  });

  test.for(['v1', 'v2'])('PROXY protocol %s names each client', async (version) => {
    const trust = 'servers {\ntrusted_proxies static 127.0.0.1\n}';
    await using server = await startServer(
      proxySite(
        `127.0.0.1:${ports.PORT_PROXY}`,
        `transport http {\nproxy_protocol ${version}\n}`,
        trust,
      ),
    );
    for (const address of ['203.0.113.9', '2001:db8::1', '127.0.0.1']) {
      expect((await server.send('/', { headers: { 'X-Forwarded-For': address } })).text).toBe(
        `${address} ${server.port}`,
      );
    }
  });
});

test('tls_except_ports speaks plain HTTP, and tls_timeout gives 504', async () => {
  await using peers = await named('a');
  await using silent = await rawBackend(() => {});
  await using server = await startServer(
    site('127.0.0.1:{query.port}', `tls_except_ports ${peers[0].port}\ntls_timeout 50ms`),
  );
  expect((await server.send(`/?port=${peers[0].port}`)).text).toBe('a');
  expect((await server.send(`/?port=${silent.port}`)).status).toBe(504);
});

test('local_address is where connections come from', async () => {
  await using peer = await backend(({ socket }, response) => response.end(socket.remoteAddress));
  await using server = await startServer(site(peer.address, 'local_address 127.0.0.2'));
  expect((await server.send('/')).text).toBe('127.0.0.2');
});

describe('connections', () => {
  /** Answers only when `count` requests are waiting. */
  function gathering(count) {
    const waiting = [];
    return (_, response) =>
      waiting.push(response) === count && waiting.splice(0).forEach((each) => each.end());
  }

  test('are used again, also after a reload, and are closed with the last config that has them', async () => {
    await using peers = await named('a');
    await using server = await startServer(proxySite(peers.list));
    await texts(server, 2);
    await texts(server, 2, '/', { method: 'POST', body: 'x' });
    await server.reload(proxySite(peers.list, 'header_up X-New yes'));
    await texts(server, 2);
    expect(peers[0].connections).toBe(1);
    peers[0].server.keepAliveTimeout = 0;
    await server.reload(':{$PORT} {\nrespond gone\n}');
    await expect.poll(() => peers[0].sockets.size).toBe(0);
  });

  test('are not used again with keepalive off', async () => {
    await using peers = await named('a');
    await using server = await startServer(site(peers.list, 'keepalive off'));
    expect([await texts(server, 3), peers[0].connections]).toEqual([['a', 'a', 'a'], 3]);
  });

  test.for([
    ['keepalive 50ms', 0],
    ['keepalive 1m\nkeepalive_idle_conns_per_host 2', 2],
    ['keepalive_idle_conns 1', 1],
  ])('with %j shrink to %i', async ([options, kept]) => {
    await using peer = await backend(gathering(5));
    peer.server.keepAliveTimeout = 0;
    await using server = await startServer(site(peer.address, options));
    await together(server, 5);
    await expect.poll(() => peer.sockets.size).toBe(kept);
  });

  test('stay within max_conns_per_host', async () => {
    await using peer = await backend(gathering(2));
    await using server = await startServer(site(peer.address, 'max_conns_per_host 2'));
    expect((await together(server, 8)).map(({ status }) => status)).toEqual(Array(8).fill(200));
    expect(peer.connections).toBe(2);
  });

  test('on HTTP/2 are shared, and replaced when the back end sends them away', async () => {
    const sessions = [];
    await using peer = await serve(
      http2.createServer(gathering(5)).on('session', (each) => sessions.push(each)),
    );
    await using server = await startServer(proxySite(`h2c://${peer.address}`));
    await together(server, 5);
    sessions[0].close();
    expect((await together(server, 5)).map(({ status }) => status)).toEqual(Array(5).fill(200));
    expect(peer.connections).toBe(2);
  });
});

describe('a forward proxy', () => {
  const bridge = (socket, port) =>
    socket.pipe(net.connect(port, '127.0.0.1').on('error', () => {})).pipe(socket);

  test('gets plain requests whole, and tunnels the others', async () => {
    await using target = await serve(http2.createServer(echoing('target')));
    await using proxy = await backend(echoing('proxy'));
    const tunnels = [];
    proxy.server.on('connect', ({ url, headers }, socket) => {
      tunnels.push([url, headers['proxy-authorization']]);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      bridge(socket, target.port);
    });
    const options = `network_proxy url http://ada:a%20b@${proxy.address}`;
    const login = `Basic ${btoa('ada:a b')}`;
    await using server = await startServer(site(target.address, options));
    expect(await echoed(server)).toMatchObject({
      name: 'proxy',
      url: `http://${target.address}/echo`,
      headers: { 'proxy-authorization': login },
    });
    await server.reload(site(`h2c://${target.address}`, options));
    expect([(await server.send('/')).text, tunnels]).toEqual(['target', [[target.address, login]]]);
  });

  test('may speak SOCKS5', async () => {
    await using peers = await named('a');
    const heard = [];
    const answers = [
      [5, 2],
      [1, 0],
      [5, 0, 0, 1, 0, 0, 0, 0, 0, 0],
    ];
    await using proxy = await serve(
      net.createServer((socket) =>
        socket.on('data', function step(data) {
          socket.write(Buffer.from(answers[heard.push([...data]) - 1]));
          if (heard.length === 3) bridge(socket.off('data', step), peers[0].port);
        }),
      ),
    );
    await using server = await startServer(
      site('127.0.0.1:258', `network_proxy url socks5://u:p@${proxy.address}`),
    );
    expect((await server.send('/')).text).toBe('a');
    expect(heard).toEqual([
      [5, 2, 0, 2],
      [1, 1, 117, 1, 112],
      [5, 1, 0, 1, 127, 0, 0, 1, 1, 2],
    ]);
  });

  test.for([
    ['http://app.test', 'plain.test:3128'],
    ['https://app.test', 'secure.test'],
    ['http://localhost:81', undefined],
    ['http://a.inside.test', undefined],
    ['http://notinside.test', 'plain.test:3128'],
    ['http://10.1.2.3', undefined],
    ['http://one.test:81', undefined],
    ['http://one.test:82', 'plain.test:3128'],
  ])('from the environment for %s is %s', ([target, want]) => {
    const env = {
      http_proxy: 'plain.test:3128',
      HTTPS_PROXY: 'http://secure.test',
      NO_PROXY: 'inside.test, 10.0.0.0/8,one.test:81',
    };
    expect(proxyFromEnvironment(env).proxyFor(new URL(target))?.host).toBe(want);
  });
});
