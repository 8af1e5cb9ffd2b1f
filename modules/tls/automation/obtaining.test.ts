import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { IssuerError } from '../../../sdk/index.ts';
import { send } from '../../../test/kit/index.ts';
import { makeAuthority, visit } from '../../../test/support/certificates.ts';
import { fakeIssuer, manage } from '../../../test/support/issuer.ts';
import { retryDelay } from './timing.ts';

const DAY = 86_400_000;
const fail = (error) => () => Promise.reject(error);
const forever = ({ signal }) => once(signal, 'abort').then(() => signal.throwIfAborted());

test('a name that fails or hangs holds up no other, and is reported', async () => {
  const issuer = await fakeIssuer();
  const trouble = {
    'hangs.example': forever,
    'fails.example': fail(new Error('no such domain')),
  };
  issuer.before = (order) => trouble[order.names[0]]?.(order);
  await using server = await manage(['hangs.example', 'fails.example', 'works.example'], [issuer]);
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
  const names = ['a.example', '203.0.113.7', 'a.localhost', 'nas.home.arpa', '10.0.0.1', '*.corp'];
  await using server = await manage(names, [issuer]);
  const issuers = () =>
    Object.fromEntries(server.heard('cert_obtained').map((each) => [each.identifier, each.issuer]));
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

test("an issuer that relies on the app's DNS provider is refused without one", async () => {
  const issuer = await fakeIssuer('fake', { needsDns: true });
  await expect(manage(['a.example'], [issuer])).rejects.toThrow(
    'the DNS challenge has no provider',
  );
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
