import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { parseProxyHeader } from 'tsddy/sdk';
import { freePort } from 'tsddy/testing';
import { expect, test } from 'vitest';
import { logged, serve } from '../../../../../test/support/backends.ts';
import { makeAuthority } from '../../../../../test/support/certificates.ts';
import {
  dial,
  exchange,
  exchanges,
  greeter,
  layer4File,
  on,
  recorder,
  route,
  startLayer4,
} from '../../../../../test/support/layer4.ts';

const proxyFile = (to, options = '') => layer4File(on(route(`proxy ${to} { ; ${options} ; }`)));
const startProxy = (to, options = '', more = {}) => startLayer4(proxyFile(to, options), more);
const deadAddress = async () => `127.0.0.1:${await freePort()}`;

test('megabytes pass unchanged, and the answer still comes after the client has ended', async () => {
  await using backend = await recorder();
  await using server = await startProxy(backend.address);
  const text = randomBytes(3_000_000).toString('latin1');
  expect((await exchange(server.port, text)) === text).toBe(true);
  await expect.poll(() => backend.sockets.size).toBe(0);
});

test('the client can go on sending after the upstream has ended', async () => {
  let heard = '';
  const listen = (socket) => socket.end('bye').on('data', (data) => (heard += data));
  await using backend = await serve(net.createServer({ allowHalfOpen: true }, listen));
  await using server = await startProxy(backend.address);
  using client = dial(server.port);
  expect(await client.ended).toBe('bye');
  client.socket.write('late');
  await expect.poll(() => heard).toBe('late');
});

test('an upstream that does not read holds the client back', async () => {
  await using backend = await serve(net.createServer({ pauseOnConnect: true }));
  await using server = await startProxy(backend.address);
  using client = dial(server.port);
  const megabyte = Buffer.alloc(2 ** 20);
  const drains = () => once(client.socket, 'drain', { signal: AbortSignal.timeout(300) });
  let sent = 0;
  for (; sent < 200; sent++) {
    if (!client.socket.write(megabyte) && !(await drains().catch(() => false))) break;
  }
  expect(sent).toBeLessThan(100);
});

test.each(['client', 'upstream'])('a reset by the %s closes the other side', async (side) => {
  await using backend = await recorder();
  await using server = await startProxy(backend.address);
  using client = dial(server.port);
  await expect.poll(() => backend.sockets.size).toBe(1);
  (side === 'client' ? client.socket : [...backend.sockets][0]).resetAndDestroy();
  await client.ended;
  await expect.poll(() => backend.sockets.size).toBe(0);
  expect(logged(server, 'error')).toEqual([]);
});

test.each(['v1', 'v2'])('a PROXY header of %s names the client', async (version) => {
  await using backend = await recorder();
  await using server = await startProxy(backend.address, `proxy_protocol ${version}`);
  const answer = await exchange(server.port, 'hello', { localAddress: '127.0.0.9' });
  const { length, endpoints } = parseProxyHeader(Buffer.from(answer, 'latin1'));
  expect(answer.startsWith('PROXY')).toBe(version === 'v1');
  expect(endpoints).toMatchObject({ remoteAddress: '127.0.0.9', localPort: server.port });
  expect(answer.slice(length)).toBe('hello');
});

test.each([
  ['tls_trust_pool file {$DIR}/ca.pem ; tls_server_name db.test', 'hello'],
  ['tls_insecure_skip_verify', 'hello'],
  ['tls_trust_pool file {$DIR}/ca.pem ; tls_server_name other.test', ''],
])('with "%s", an upstream over TLS answers "%s"', async (options, text) => {
  const authority = await makeAuthority();
  const { cert, key } = await authority.issue('db.test');
  const echo = (socket) => socket.on('error', () => {}).pipe(socket);
  await using backend = await serve(tls.createServer({ cert, key, allowHalfOpen: true }, echo));
  const files = { 'ca.pem': authority.cert };
  await using server = await startProxy('', `upstream ${backend.address} { ; ${options} ; }`, {
    files,
  });
  expect(await exchange(server.port)).toBe(text);
});

test('every address of one upstream gets the bytes, from the local address', async () => {
  const tell = (socket) =>
    socket.on('data', (data) => socket.end(`${data}@${socket.remoteAddress} `));
  await using one = await serve(net.createServer(tell));
  await using two = await serve(net.createServer(tell));
  const upstream = `upstream ${one.address} ${two.address} { ; local_addr ::1 127.0.0.8 ; }`;
  await using server = await startProxy('', upstream);
  expect(await exchange(server.port, 'x')).toBe('x@127.0.0.8 x@127.0.0.8 ');
});

test.each([
  ['first', { a: 8 }],
  ['round_robin', { a: 4, b: 4 }],
  ['weighted_round_robin', { a: 6, b: 2 }],
  ['ip_hash', expect.toBeOneOf([{ a: 8 }, { b: 8 }])],
])('%s shares out connections', async (policy, shares) => {
  await using a = await greeter('a');
  await using b = await greeter('b');
  const upstreams = `upstream ${a.address} { ; weight 3 ; } ; upstream ${b.address}`;
  await using server = await startProxy('', `${upstreams} ; lb_policy ${policy}`);
  const counts = {};
  for (const name of await exchanges(server.port, 8)) counts[name] = (counts[name] ?? 0) + 1;
  expect(counts).toEqual(shares);
});

test.each(['least_conn', 'random_choose 2'])('%s keeps open connections even', async (policy) => {
  await using a = await greeter('a');
  await using b = await greeter('b');
  await using server = await startProxy(`${a.address} ${b.address}`, `lb_policy ${policy}`);
  using clients = new DisposableStack();
  for (let count = 1; count <= 12; count++) {
    clients.use(dial(server.port));
    await expect.poll(() => a.connections + b.connections).toBe(count);
    expect(Math.abs(a.connections - b.connections)).toBeLessThan(2);
  }
});

test('a full upstream is passed over, after a reload too, until a place is free', async () => {
  await using a = await greeter('a');
  await using b = await greeter('b');
  const options = `lb_policy first ; upstream ${a.address} { ; max_connections 1 ; } ; upstream ${b.address}`;
  await using server = await startProxy('', options);
  using holder = dial(server.port);
  await expect.poll(() => a.connections).toBe(1);
  await server.reload(proxyFile('', options));
  expect(await exchange(server.port)).toBe('b');
  holder.socket.end();
  await expect.poll(() => exchange(server.port)).toBe('a');
});

test('max_fails failures take an upstream out', async () => {
  await using b = await greeter('b');
  const options = 'lb_policy first ; fail_duration 1h ; max_fails 2';
  await using server = await startProxy(`${await deadAddress()} ${b.address}`, options);
  expect(await exchanges(server.port, 4)).toEqual(['', '', 'b', 'b']);
  const [{ fields }] = server.logs.filter(({ level }) => level === 'error');
  expect(fields.error.message).toMatch(/^cannot reach 127.*was refused/);
});

test('a client waits within lb_try_duration for an upstream to come back', async () => {
  const port = await freePort();
  const options = 'lb_try_duration 1m ; lb_try_interval 10ms ; fail_duration 50ms';
  await using server = await startProxy(`127.0.0.1:${port}`, options);
  const answer = exchange(server.port);
  await new Promise((resolve) => setTimeout(resolve, 50));
  await using _ = await greeter('back', { port });
  expect(await answer).toBe('back');
});

test('active checks take an upstream out, cut its connections, and bring it back', async () => {
  await using a = await greeter('a', { port: await freePort() });
  await using b = await greeter('b');
  const options = 'lb_policy first ; health_interval 20ms ; health_fall 2 ; close_if_unhealthy';
  await using server = await startProxy(`${a.address} ${b.address}`, options);
  using client = dial(server.port);
  client.socket.write('x');
  expect(await client.ended).toBe('a');
  a.server.close();
  await expect.poll(() => a.sockets.size).toBe(0);
  expect(logged(server, 'warn')).toContain('an upstream is down');
  expect(await exchange(server.port)).toBe('b');
  await using _ = await greeter('again', { port: a.port });
  await expect.poll(() => exchange(server.port)).toBe('again');
});

test('a placeholder chooses the upstream, but what a client says cannot change its network', async () => {
  await using backend = await greeter('tcp');
  await using server = await startLayer4(
    layer4File(on(`@h http ; ${route('proxy {l4.http.host}', '@h')}`)),
  );
  await using local = await serve(net.createServer(), { path: `${server.dir}/private.sock` });
  const ask = (host) => exchange(server.port, `GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`);
  expect(await ask(backend.address)).toBe('tcp');
  expect(await ask(`unix/${server.dir}/private.sock`)).toBe('');
  expect(local.connections).toBe(0);
});
