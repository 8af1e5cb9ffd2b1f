import { once } from 'node:events';
import { formatProxyHeader } from 'tsddy/sdk';
import { expect, test } from 'vitest';
import { logged } from '../../../../test/support/backends.ts';
import { localRoot, makeAuthority } from '../../../../test/support/certificates.ts';
import {
  adapt,
  dial,
  exchange,
  layer4File,
  on,
  refusalOf,
  route,
  startLayer4,
} from '../../../../test/support/layer4.ts';
import extension from '../fixtures/extension.ts';

const start = (routes, options = {}) =>
  startLayer4(layer4File(on(routes)), { plugins: [extension], ...options });
const answer = (text, matchers = '') => route(`say ${text} ; close`, matchers);

test('another plugin adds a matcher and a handler, and the first route that matches runs', async () => {
  const routes = [route('say redis: ; echo', '@r'), answer('known', '@s @h'), answer('other')];
  await using server = await start(`@r redis ; @s ssh ; @h http ; ${routes.join('\n')}`);
  expect(await exchange(server.port, '*1\r\n')).toBe('redis:*1\r\n');
  expect(await exchange(server.port, 'SSH-2.0-x\r\n')).toBe('known');
  expect(await exchange(server.port, 'GET / HTTP/1.0\r\n\r\n')).toBe('known');
  expect(await exchange(server.port, 'hello')).toBe('other');
});

test('a route that cannot tell yet holds back later ones, and no byte is lost', async () => {
  const routes = `${route('say a', '@lan')} ; ${route('echo', '@s')} ; ${answer('b', '@lan')}`;
  await using server = await start(`@s ssh ; @lan remote_ip 127.0.0.1 ; ${routes}`);
  using client = dial(server.port);
  client.socket.write('SS');
  await expect.poll(() => client.text).toBe('a');
  client.socket.end('H-2.0');
  expect(await client.ended).toBe('aSSH-2.0');
});

test('a client that says nothing is served if no matcher needs its bytes', async () => {
  const matcher = '@far { ; ssh ; remote_ip 10.0.0.0/8 ; }';
  await using server = await start(`${matcher} ; ${answer('far', '@far')} ; ${answer('220')}`);
  using client = dial(server.port);
  expect(await client.ended).toBe('220');
});

test.each([
  ['stays silent', '50ms', ''],
  ['stalls', '50ms', 'GET / HT'],
  ['sends too much', '1h', `GET /${'x'.repeat(20_000)}`],
])('a client that %s while matching is closed', async (_, timeout, bytes) => {
  const routes = `${answer('http', '@h')} ; ${answer('other')}`;
  await using server = await start(`matching_timeout ${timeout} ; @h http ; ${routes}`);
  using client = dial(server.port);
  client.socket.write(bytes);
  expect(await client.ended).toBe('');
  expect(logged(server, 'debug')).toContain('matching did not finish');
});

test('what a subroute does not take goes on to the later routes', async () => {
  const subroute = `subroute { ; @s ssh ; ${answer('inner', '@s')} ; }`;
  await using server = await start(`${route(`${subroute} ; say and`)} ; ${answer('outer')}`);
  expect(await exchange(server.port, 'SSH-')).toBe('inner');
  expect(await exchange(server.port)).toBe('andouter');
});

test('a handler that throws closes its connection and is logged', async () => {
  await using server = await start(route('say {unknown}'));
  expect(await exchange(server.port)).toBe('');
  expect(logged(server, 'error')).toEqual(['a connection failed']);
});

const FAR = { remoteAddress: '10.0.0.7', remotePort: 7, localAddress: '10.0.0.1', localPort: 1 };

test.each([
  ['allow 127.0.0.1', 1, '10.0.0.7:7rest'],
  ['allow private_ranges', 2, '10.0.0.7:7rest'],
  ['allow 10.0.0.0/8', 2, 'near'],
  ['deny 127.0.0.1', 1, ''],
])(
  'proxy_protocol with "%s" and a header of version %i gives "%s"',
  async (rule, version, text) => {
    const far = route('say {l4.conn.remote_addr} ; echo', '@far');
    const reading = route(`proxy_protocol { ; ${rule} ; }`);
    await using server = await start(
      `@far remote_ip 10.0.0.7 ; ${reading} ; ${far} ; ${answer('near')}`,
    );
    const bytes = Buffer.concat([formatProxyHeader(version, FAR), Buffer.from('rest')]);
    expect(await exchange(server.port, bytes)).toBe(text);
  },
);

test('TLS is terminated with a managed certificate, and later routes see the plain text', async () => {
  const terminate = route('tls db.test { ; connection_policy { ; alpn imap ; } ; }', '@db');
  const inner = route('say {l4.tls.server_name}/{l4.tls.proto}/ ; echo', '@s');
  await using server = await start(`@db tls sni db.test ; @s ssh ; ${terminate} ; ${inner}`);
  await expect.poll(() => localRoot(`${server.dir}/data`)).toBeTruthy();
  const ca = await localRoot(`${server.dir}/data`);
  const secure = { servername: 'db.test', ca, ALPNProtocols: ['imap'] };
  await expect.poll(() => exchange(server.port, 'SSH-2', { secure })).toBe('db.test/imap/SSH-2');
});

test('a connection policy can require a client certificate', async () => {
  const authority = await makeAuthority();
  const auth = 'client_auth { ; trust_pool file {$DIR}/ca.pem ; }';
  const handlers = `tls db.test { ; connection_policy { ; ${auth} ; } ; }`;
  const routes = `${route(handlers)} ; ${answer('{l4.tls.client.san.dns_names.0}')}`;
  await using server = await start(routes, { files: { 'ca.pem': authority.cert } });
  const anonymous = { servername: 'db.test', rejectUnauthorized: false };
  const { cert, key } = await authority.issue('ann.test');
  const known = { secure: { ...anonymous, cert, key } };
  await expect.poll(() => exchange(server.port, 'x', known)).toBe('ann.test');
  expect(await exchange(server.port, 'x', { secure: anonymous })).toBe('');
});

test('an open connection outlives a reload, and ends with its address', async () => {
  await using server = await start(route('echo'));
  using client = dial(server.port);
  client.socket.write('a');
  await once(client.socket, 'data');
  await server.reload(layer4File(on(answer('new'))));
  client.socket.write('b');
  await expect.poll(() => client.text).toBe('ab');
  expect(await exchange(server.port)).toBe('new');
  await server.reload(layer4File(on(route('echo'), '127.0.0.1:{$PORT_2}')));
  expect(await client.ended).toBe('ab');
});

test('one server takes several addresses, a Unix socket among them', async () => {
  const addresses = '127.0.0.1:{$PORT} unix/{$DIR}/l4.sock';
  await using server = await startLayer4(layer4File(on(route('echo'), addresses)));
  expect(await exchange(server.port)).toBe('hello');
  expect(await exchange(undefined, 'unix', { path: `${server.dir}/l4.sock` })).toBe('unix');
});

test('the listener wrapper serves SSH and HTTPS on one port', async () => {
  const wrappers = `listener_wrappers { ; layer4 { ; @s ssh ; ${route('echo', '@s')} ; } ; tls ; }`;
  const site = 'https://app.test:{$PORT} { ; respond {remote_host} ; }';
  await using server = await startLayer4(layer4File('', `servers { ; ${wrappers} ; }`, site));
  using tunnel = dial(server.port);
  tunnel.socket.write('SSH-2.0-x');
  await expect.poll(() => tunnel.text).toBe('SSH-2.0-x');
  for (const http2 of [false, true]) {
    const options = { headers: { host: 'app.test' }, tls: { rejectUnauthorized: false }, http2 };
    await expect.poll(() => server.send('/', options)).toMatchObject({ text: '127.0.0.1' });
  }
  await server.host.stop();
  expect(await tunnel.ended).toBe('SSH-2.0-x');
});

test('the listener wrapper hands HTTP what it has looked at, or has decrypted', async () => {
  const layer4 = `layer4 { ; @t tls ; ${route('tls app.test { ; connection_policy { ; alpn http/1.1 ; } ; }', '@t')} ; }`;
  const globals = `servers { ; listener_wrappers { ; ${layer4} ; } ; }`;
  await using server = await startLayer4(
    layer4File('', globals, ':{$PORT} { ; respond {scheme} ; }'),
  );
  expect((await server.send('/')).text).toBe('http');
  const options = { headers: { host: 'app.test' }, tls: { rejectUnauthorized: false } };
  await expect.poll(() => server.send('/', options)).toMatchObject({ text: 'https' });
});

test('the Caddyfile gives the JSON of servers, routes and proxies', async () => {
  const proxy = `proxy a:1 { ; lb_policy random_choose 3 ; health_fall 2 ; fail_duration 1s
    upstream b:1 { ; dial c:1 ; tls_server_name b ; local_addr ::1 ; } ; }`;
  const routes = `idle_timeout 1s ; @t tls sni a ; @n not ssh ; ${route(proxy, '@t @n')} ; route`;
  const { apps } = await adapt(layer4File(`${on(routes, ':1 udp/:1')} ; :2`));
  const handler = {
    handler: 'proxy',
    upstreams: [
      { dial: ['a:1'] },
      { dial: ['b:1', 'c:1'], tls: { server_name: 'b' }, local_address: ['::1'] },
    ],
    load_balancing: { selection: { policy: 'random_choose', choose: 3 } },
    health_checks: { active: { fall: 2 }, passive: { fail_duration: 1e9 } },
  };
  const match = [{ tls: { sni: ['a'] } }, { not: [{ ssh: {} }] }];
  expect(apps.layer4.servers).toEqual({
    srv0: {
      listen: [':1', 'udp/:1'],
      idle_timeout: 1e9,
      routes: [{ match, handle: [handler] }, {}],
    },
    srv1: { listen: [':2'] },
  });
});

test.each([
  [on(route('echo', '@nope')), 'the matcher @nope is not defined'],
  [on('@a ssh ; @a tls'), 'the matcher @a is defined twice'],
  [on('@a'), '@a needs at least one matcher'],
  [on('proxy a:1'), 'handlers go in a "route" block'],
  [on('@a rdp'), "layer4.matchers.rdp; this part of Caddy's layer4 plugin is not built"],
  [on(route('tee')), 'is not built'],
  [on(`@a remote_ip 1.2.3 ; ${route('', '@a')}`), '"1.2.3" is not an IP address'],
  [on(route('proxy')), 'proxy needs at least one upstream'],
  [on(route('proxy localhost')), '"localhost" has no port'],
  [on(route('proxy http://localhost:1')), 'cannot be dialled'],
  [on(route('proxy localhost:1 { ; proxy_protocol v3 ; }')), 'v1 or v2, not "v3"'],
  [on(route('proxy udp/localhost:1 { ; proxy_protocol v2 ; }')), 'over UDP are not built'],
  [
    on(route('proxy { ; upstream a:1 { ; local_addr ::1 ; resolver_preference ipv4_only ; } ; }')),
    'no local address fits ipv4_only',
  ],
  [on('', 'localhost'), '"localhost" has no port'],
  [on('', 'unixgram/{$DIR}/x'), 'listening on unixgram is not built'],
  [`${on('')} ; ${on('')}`, 'twice'],
])('%j is refused with its line', async (servers, message) => {
  const refusal = await refusalOf(layer4File(servers));
  expect(refusal).toContain(message);
  expect(refusal).toMatch(/Caddyfile:([5-9]|1\d)/);
});
