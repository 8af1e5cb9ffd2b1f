import { createPrivateKey } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readdir, readFile, utimes } from 'node:fs/promises';
import http from 'node:http';
import net from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { defineModule, definePlugin, IssuerError } from '../../../sdk/index.ts';
import { freePort, send, startServer } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import {
  captureHello,
  makeAuthority,
  siteConfig,
  visit,
} from '../../../test/support/certificates.ts';
import { fakeIssuer } from '../../../test/support/issuer.ts';
import { FileStorage } from '../../storage/file-system/storage.ts';
import { cleanStorage } from './cleaning.ts';
import { retryDelay } from './timing.ts';

const DAY = 86_400_000;
const fail = (error) => () => Promise.reject(error);
const forever = ({ signal }) => once(signal, 'abort').then(() => signal.throwIfAborted());

/** A server that gets `names` from `issuers`, with its events and its admin API at hand. */
async function manage(names, issuers, { policy, automation, tls, storage, files } = {}) {
  const events = [];
  const listener = defineModule({
    id: 'listener',
    description: 'Collects events.',
    schema: {},
    provision: (_, ctx) => (ctx.events.on('*', (event) => void events.push(event)), {}),
  });
  const config = (changes) => ({
    admin: { listen: '127.0.0.1:{$PORT_ADMIN}', config: { persist: false } },
    storage,
    ...siteConfig({
      names,
      listener: {},
      tls: {
        ...tls,
        automation: {
          policies: [{ issuers: issuers.map((each) => each.config), ...policy, ...changes }],
          ...automation,
        },
      },
    }),
  });
  const plugins = [definePlugin({ modules: [listener] }), ...issuers.map(({ plugin }) => plugin)];
  const server = await startServer(config(), { plugins, files });
  const admin = (path, method) => send(server.ports.PORT_ADMIN, path, { method });
  return Object.assign(server, {
    admin,
    change: (changes) => server.reload(config(changes)),
    heard: (name) => events.filter((event) => event.name === name).map(({ data }) => data),
    status: async (name = names[0]) => JSON.parse((await admin(`/certificates/${name}`)).text)[0],
    served: (name = names[0]) =>
      visit(server.port, name).then(
        ({ certificate }) => certificate,
        () => undefined,
      ),
    serial: async (name) => (await server.served(name))?.serialNumber,
  });
}

describe('obtaining', () => {
  test('a name that fails or hangs holds up no other, and is reported', async () => {
    const issuer = await fakeIssuer();
    const trouble = {
      'hangs.example': forever,
      'fails.example': fail(new Error('no such domain')),
    };
    issuer.before = (order) => trouble[order.names[0]]?.(order);
    await using server = await manage(
      ['hangs.example', 'fails.example', 'works.example'],
      [issuer],
    );
    await expect
      .poll(() => server.heard('cert_obtained'))
      .toMatchObject([
        {
          identifier: 'works.example',
          renewal: false,
          issuer: 'fake',
          certificate_path: 'certificates/fake/works.example/works.example.crt',
        },
      ]);
    expect((await visit(server.port, 'works.example', { ca: issuer.ca })).status).toBe(200);
    expect(await server.served('hangs.example')).toBeUndefined();
    await expect
      .poll(() => server.heard('cert_failed'))
      .toMatchObject([{ identifier: 'fails.example' }]);
    expect(await server.status('fails.example')).toMatchObject({
      expires: null,
      last_error: 'fake: no such domain',
    });
    const { text } = await server.admin('/metrics');
    expect(text).toMatch(
      /certificate_failures\{error="fake: no such domain",issuer="",name="fails.example"\} [1-9]/,
    );
    expect(text).toMatch(
      /certificate_expiry_timestamp_seconds\{issuer="fake",name="works.example"\} \d/,
    );
  });

  test('private names go to the local CA unless a policy names them', async () => {
    const issuer = await fakeIssuer();
    const names = [
      'a.example',
      '203.0.113.7',
      'a.localhost',
      'nas.home.arpa',
      '10.0.0.1',
      '*.corp',
    ];
    await using server = await manage(names, [issuer]);
    const issuers = () =>
      Object.fromEntries(
        server.heard('cert_obtained').map((each) => [each.identifier, each.issuer]),
      );
    await expect.poll(issuers).toEqual({
      'a.example': 'fake',
      '203.0.113.7': 'fake',
      'a.localhost': 'local',
      'nas.home.arpa': 'local',
      '10.0.0.1': 'local',
      '*.corp': 'local',
    });
    await using named = await manage(['a.localhost'], [issuer], {
      policy: { subjects: ['a.localhost'] },
    });
    await expect.poll(() => named.heard('cert_obtained')).toMatchObject([{ issuer: 'fake' }]);
  });

  test('issuers are tried in order, and one that said to wait is left alone until then', async () => {
    const [unfit, busy, spare] = await Promise.all([
      fakeIssuer('unfit', { canIssue: () => false }),
      fakeIssuer('busy'),
      fakeIssuer('spare'),
    ]);
    busy.before = fail(new IssuerError('rate limited', { retryAfter: new Date(Date.now() + DAY) }));
    await using server = await manage(['a.example'], [unfit, busy, spare]);
    await expect.poll(() => server.status()).toMatchObject({ issuer: 'spare' });
    expect((await server.admin('/certificates/a.example/renew', 'POST')).status).toBe(200);
    expect([unfit, busy, spare].map(({ orders }) => orders.length)).toEqual([0, 1, 2]);
    expect(spare.orders[1].replaces.subjectAltName).toBe('DNS:a.example');
  });

  test('the next attempt follows Retry-After, also over a reload, until the policy changes', async () => {
    const issuer = await fakeIssuer();
    const retryAfter = new Date(Date.now() + DAY);
    issuer.before = fail(new IssuerError('rate limited', { retryAfter }));
    await using server = await manage(['a.example'], [issuer]);
    await expect
      .poll(() => server.status())
      .toMatchObject({ failures: 1, next_attempt: retryAfter.toISOString() });
    await server.change({});
    expect(await server.status()).toMatchObject({
      failures: 1,
      next_attempt: retryAfter.toISOString(),
    });
    issuer.before = () => {};
    await server.change({ key_type: 'p384' });
    await expect.poll(() => server.serial()).toBeDefined();
  });

  test('delays grow, vary, and stay short for a short-lived certificate', () => {
    const delays = [1, 2, 4, 8, 50].map((failures) => retryDelay(failures));
    expect(delays).toEqual(delays.toSorted((a, b) => a - b));
    expect(delays.at(-1)).toBeLessThan(DAY / 3);
    expect(retryDelay(3)).not.toBe(retryDelay(3));
    expect(retryDelay(50, 60_000)).toBeLessThan(4000);
  });

  test('an order goes on over a reload; one that is cancelled gives up its lock', async () => {
    const issuer = await fakeIssuer();
    const gate = Promise.withResolvers();
    issuer.before = (order) => (order.names[0] === 'a.example' ? gate.promise : forever(order));
    await using server = await manage(['a.example', 'b.example'], [issuer]);
    await expect.poll(() => issuer.orders).toHaveLength(2);
    await server.change({});
    gate.resolve();
    await expect.poll(() => server.serial()).toBeDefined();
    await server.host.stop();
    expect(issuer.orders).toHaveLength(2);
    expect(await readdir(`${server.dir}/data/locks`)).toEqual([]);
  });

  test('servers that share a storage place one order', async () => {
    const issuer = await fakeIssuer();
    const gate = Promise.withResolvers();
    issuer.before = () => gate.promise;
    await using first = await manage(['a.example'], [issuer]);
    await using second = await manage(['a.example'], [issuer], {
      storage: { module: 'file_system', root: `${first.dir}/data` },
    });
    gate.resolve();
    await expect
      .poll(async () => [await first.serial(), await second.serial()])
      .not.toContain(undefined);
    expect([await first.serial(), issuer.orders.length]).toEqual([await second.serial(), 1]);
  });

  test('a server whose own orders fail serves what another has obtained', async () => {
    const [unlucky, lucky] = [await fakeIssuer(), await fakeIssuer()];
    unlucky.before = fail(new IssuerError('no', { retryAfter: new Date(Date.now() + DAY) }));
    await using first = await manage(['a.example'], [unlucky]);
    await expect.poll(() => first.heard('cert_failed')).toHaveLength(1);
    const storage = { module: 'file_system', root: `${first.dir}/data` };
    await using second = await manage(['a.example'], [lucky], { storage });
    await expect.poll(() => first.serial()).toBeDefined();
    expect(await first.status()).toMatchObject({ serial: await second.serial(), last_error: null });
  });

  test('a certificate for another key is not taken', async () => {
    const issuer = await fakeIssuer();
    issuer.sign = async () => (await (await makeAuthority()).issue('a.example')).cert;
    await using server = await manage(['a.example'], [issuer]);
    await expect
      .poll(() => server.status())
      .toMatchObject({ last_error: expect.stringContaining('does not belong') });
    expect(existsSync(`${server.dir}/data/certificates`)).toBe(false);
  });

  test('challenges are answered by the issuer', async () => {
    const { cert, key } = await (await makeAuthority()).issue('127.0.0.1');
    const issuer = await fakeIssuer('fake', {
      answerHttp: async (host, path) => (path.endsWith('/open') ? `${host} ${path}` : undefined),
      answerTlsAlpn: async (name) =>
        name === '1.0.0.127.in-addr.arpa' ? { chain: cert, key } : undefined,
    });
    await using server = await manage(['127.0.0.1'], [issuer], {
      policy: { subjects: ['127.0.0.1'] },
    });
    const get = (token) =>
      send(server.ports.PORT_HTTP, `/.well-known/acme-challenge/${token}`, {
        headers: { host: '127.0.0.1' },
      });
    expect([(await get('open')).text, (await get('closed')).status]).toEqual([
      '127.0.0.1 /.well-known/acme-challenge/open',
      308,
    ]);
    const { alpn, certificate } = await visit(server.port, '1.0.0.127.in-addr.arpa', {
      ALPNProtocols: ['acme-tls/1'],
    });
    expect([alpn, certificate.toString()]).toEqual(['acme-tls/1', cert]);
  });
});

describe('renewing', () => {
  const publicKey = async (server) => (await server.served()).publicKey.export({ format: 'jwk' }).x;

  test('is due after two thirds of the lifetime, or as the ratio says', async () => {
    const issuer = await fakeIssuer('fake', { lifetime: 9 * DAY });
    await using server = await manage(['a.example'], [issuer]);
    const daysLeft = async () => {
      const { expires, next_attempt: next } = await server.status();
      return (Date.parse(expires) - Date.parse(next)) / DAY;
    };
    await expect.poll(daysLeft).toBeCloseTo(3);
    await server.change({ renewal_window_ratio: 0.5 });
    expect(await daysLeft()).toBeCloseTo(4.5);
  });

  test("happens early if the CA's window says so, but not in a loop", async () => {
    const renewalWindow = async () => ({ start: new Date(0), end: new Date(1) });
    const issuer = await fakeIssuer('fake', { renewalWindow });
    await using server = await manage(['a.example'], [issuer]);
    await expect
      .poll(() => server.heard('cert_obtained'))
      .toMatchObject([{ renewal: false }, { renewal: true }]);
    expect(Date.parse((await server.status()).next_attempt)).toBeGreaterThan(Date.now() + 1000);
  });

  test('with the CA down the old certificate is served, until the CA is back', async () => {
    const issuer = await fakeIssuer('fake', { lifetime: 15_000 });
    issuer.before = () =>
      issuer.orders.length > 1 && Promise.reject(new Error('connection refused'));
    await using server = await manage(['a.example'], [issuer], {
      policy: { renewal_window_ratio: 0.99 },
    });
    await expect.poll(() => server.heard('cert_failed')).not.toHaveLength(0);
    const { certificate } = await visit(server.port, 'a.example', { ca: issuer.ca });
    issuer.before = () => {};
    await expect.poll(() => server.serial()).not.toBe(certificate.serialNumber);
    expect(issuer.orders[2].failures).toBe(1);
  });

  test.each([false, true])(
    'with reuse_private_keys %s stores the key that it serves',
    async (reuse) => {
      await using server = await manage(['a.example'], [await fakeIssuer()], {
        policy: { reuse_private_keys: reuse },
      });
      await expect.poll(() => server.serial()).toBeDefined();
      const before = await publicKey(server);
      await server.admin('/certificates/a.example/renew', 'POST');
      expect((await publicKey(server)) === before).toBe(reuse);
      const key = await readFile(`${server.dir}/data/certificates/fake/a.example/a.example.key`);
      expect((await server.served()).checkPrivateKey(createPrivateKey(key))).toBe(true);
    },
  );

  test('a revoked certificate is replaced, and its key is never used again', async () => {
    const revoke = vi.fn();
    await using server = await manage(
      ['a.example', 'localhost'],
      [await fakeIssuer('fake', { revoke })],
      { policy: { reuse_private_keys: true } },
    );
    await expect.poll(() => server.serial()).toBeDefined();
    const [serialNumber, before] = [await server.serial(), await publicKey(server)];
    expect(
      (await server.admin('/certificates/a.example/revoke?reason=key_compromise', 'POST')).status,
    ).toBe(200);
    expect(revoke.mock.calls).toMatchObject([
      [{ certificate: { serialNumber }, reason: 1, metadata: { order: 1 } }],
    ]);
    await expect.poll(() => publicKey(server)).not.toBe(before);
    await server.served('localhost');
    expect((await server.admin('/certificates/localhost/revoke', 'POST')).text).toContain(
      'cannot revoke',
    );
    const statuses = [
      ['b.example/renew', 'POST'],
      ['a.example/renew'],
      ['a.example/revoke?reason=x', 'POST'],
    ];
    expect(
      await Promise.all(
        statuses.map(
          async ([path, method]) => (await server.admin(`/certificates/${path}`, method)).status,
        ),
      ),
    ).toEqual([404, 405, 400]);
  });
});

describe('on demand', () => {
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
    expect([new Set(recordTypes), asked.length, issuer.orders.length]).toEqual([
      new Set([22]),
      1,
      1,
    ]);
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
    expect([
      await server.serial(),
      await server.serial(),
      await server.serial('b.example'),
    ]).toEqual([serialNumber, serialNumber, undefined]);
    expect([asked.length, issuer.orders.length]).toEqual([3, 0]);
    expect(asked[0]).toMatchObject({
      local_ip: '127.0.0.1',
      cipher_suites: expect.stringContaining('1301'),
    });
  });
});

test('cleaning removes what expired two weeks ago, and is not repeated within its interval', async () => {
  const authority = await makeAuthority();
  const stored = (name, { cert, key }) => ({
    [`certificates/x/${name}/${name}.crt`]: cert,
    [`certificates/x/${name}/${name}.key`]: key,
  });
  const [old, recent] = [
    await authority.issue('old'),
    await authority.issue('recent', { lifetime: 9 * DAY }),
  ];
  await using folder = await Scratch.create({
    ...stored('old', old),
    ...stored('recent', recent),
    'ocsp/old': '',
    'ocsp/new': '',
  });
  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(Date.now() + 15 * DAY);
  await utimes(`${folder.dir}/ocsp/new`, new Date(), new Date());
  const storage = new FileStorage(folder.dir);
  const clean = () => cleanStorage(storage, DAY, { info() {} }, new AbortController().signal);
  await clean();
  expect(await storage.list('', { recursive: true })).toEqual([
    ...Object.keys(stored('recent', recent)),
    'last_clean.json',
    'ocsp/new',
  ]);
  await folder.write(stored('old', old));
  await clean();
  expect(await storage.list('certificates/x')).toHaveLength(2);
});
