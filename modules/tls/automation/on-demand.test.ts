import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../../test/kit/index.ts';
import { captureHello, makeAuthority } from '../../../test/support/certificates.ts';
import { fakeIssuer, manage } from '../../../test/support/issuer.ts';

async function endpoint(answer) {
  const asked = [];
  const server = http.createServer(async (request, response) => {
    const query = Object.fromEntries(new URL(request.url, 'http://x').searchParams);
    asked.push(query);
    const [status, body] = await answer(query);
    response.writeHead(status, { location: '/elsewhere' }).end(body);
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { asked, url: `http://127.0.0.1:${port}/?token=1` };
}
const demand = (issuer, settings, tls) =>
  manage(undefined, [issuer], {
    tls,
    policy: { on_demand: true },
    automation: { on_demand: settings },
  });

test('needs a permission module for a public issuer, unless the names are listed', async () => {
  const issuer = await fakeIssuer();
  await expect(demand(issuer)).rejects.toThrow('needs a permission module');
  await using server = await manage(['a.example'], [issuer], {
    policy: { on_demand: true, subjects: ['a.example'] },
  });
  expect(issuer.orders).toEqual([]);
  expect([await server.serial(), await server.serial('b.example')]).toEqual([
    expect.any(String),
    undefined,
  ]);
});

test('leaves the private names of the config to the local CA', async () => {
  const settings = {
    policy: { on_demand: true },
    automation: { on_demand: { ask: (await endpoint(() => [403])).url } },
  };
  await using server = await manage(['localhost'], [await fakeIssuer()], settings);
  expect((await server.served()).issuer).toContain('Local Authority');
});

test('only a 2xx allows a name, and only proper names are asked about', async () => {
  const issuer = await fakeIssuer();
  const { url, asked } = await endpoint(({ domain }) => [Number.parseInt(domain)]);
  await using server = await demand(issuer, { permission: { module: 'http', endpoint: url } });
  for (const name of [
    '204.example',
    '302.example',
    '404.example',
    '500.example',
    '*.200.example',
    '200/../x',
  ])
    await server.served(name);
  expect(issuer.orders.map(({ names }) => names)).toEqual([['204.example']]);
  expect(asked).toEqual(
    [204, 302, 404, 500].map((status) => ({ token: '1', domain: `${status}.example` })),
  );
});

test('1,000 handshakes for a new name make one question and one order', async () => {
  const issuer = await fakeIssuer();
  const gate = Promise.withResolvers();
  issuer.before = () => gate.promise;
  const { url, asked } = await endpoint(() => [200]);
  await using server = await demand(issuer, { ask: url });
  const hello = await captureHello('a.example');
  const sockets = [];
  while (sockets.length < 1000) {
    sockets.push(net.connect(server.port, '127.0.0.1'));
    await new Promise((resolve) => sockets.at(-1).write(hello, resolve));
  }
  gate.resolve();
  const recordTypes = await Promise.all(
    sockets.map(async (socket) => (await once(socket, 'data'))[0][0]),
  );
  for (const socket of sockets) socket.destroy();
  expect([new Set(recordTypes), asked.length, issuer.orders.length]).toEqual([new Set([22]), 1, 1]);
});

test('interval and burst limit the orders, and the cache keeps only so many', async () => {
  const issuer = await fakeIssuer();
  const { url } = await endpoint(() => [200]);
  await using server = await demand(
    issuer,
    { ask: url, rate_limit: { interval: '1h', burst: 2 } },
    { cache: { capacity: 1 } },
  );
  const serials = [];
  for (const name of 'abca') serials.push(await server.serial(`${name}.example`));
  expect(serials).toEqual([expect.any(String), expect.any(String), undefined, serials[0]]);
  expect(JSON.parse((await server.admin('/certificates')).text)).toMatchObject([
    { name: 'a.example', source: 'on_demand' },
  ]);
});

test('a renewal outlives the handshake that began it, and needs permission again', async () => {
  const issuer = await fakeIssuer();
  const { url, asked } = await endpoint(({ domain }) => [
    domain === 'b.example' && asked.length > 2 ? 403 : 200,
  ]);
  await using server = await demand(issuer, { ask: url });
  const [first] = [await server.serial('a.example'), await server.serial('b.example')];
  const gate = Promise.withResolvers();
  issuer.before = () => gate.promise;
  await server.change({ renewal_window_ratio: 1 });
  expect(await server.serial('a.example')).toBe(first);
  gate.resolve();
  await expect.poll(() => server.heard('cert_obtained')).toHaveLength(3);
  await expect.poll(() => server.serial('b.example')).toBeUndefined();
});

test('a manager is asked at each handshake, and no order is placed behind it without permission', async () => {
  const issuer = await fakeIssuer();
  const { cert, key, serialNumber } = await (await makeAuthority()).issue('a.example');
  const { url, asked } = await endpoint(({ server_name: name }) =>
    name === 'a.example' ? [200, cert + key] : [204],
  );
  await using server = await manage(['a.example'], [issuer], {
    policy: { get_certificate: [{ via: 'http', url }] },
  });
  expect([await server.serial(), await server.serial(), await server.serial('b.example')]).toEqual([
    serialNumber,
    serialNumber,
    undefined,
  ]);
  expect([asked.length, issuer.orders.length]).toEqual([3, 0]);
  expect(asked[0]).toMatchObject({
    local_ip: '127.0.0.1',
    cipher_suites: expect.stringContaining('1301'),
  });
});

test("no client gets a certificate for a name that is stored like a wildcard's", async () => {
  const issuer = await fakeIssuer('fake', { local: true });
  await using server = await demand(issuer, {});
  expect(await server.served('wildcard_.example')).toBeUndefined();
  expect(await server.served('other_.example')).toBeDefined();
});

test('a handshake that waits for permission during a reload gets its certificate', async () => {
  const gate = Promise.withResolvers();
  const { url, asked } = await endpoint(() => gate.promise);
  await using server = await demand(await fakeIssuer(), { ask: url });
  const serial = server.serial('a.example');
  await expect.poll(() => asked).toHaveLength(1);
  await server.change({});
  gate.resolve([200]);
  expect(await serial).toBeDefined();
  expect(server.logs.filter(({ level }) => level === 'error')).toEqual([]);
});
