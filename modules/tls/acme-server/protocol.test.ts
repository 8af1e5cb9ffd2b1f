import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { freePort, startModule, startServer } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import { newKey, signJws, StepClient } from '../../../test/support/acme-client.ts';
import { startMemoryZone } from '../../../test/support/memory-zone.ts';
import { jwkOf } from '../issuance/acme/protocol/jws.ts';
import { AcmeServer } from './server.ts';

const stack = new AsyncDisposableStack();
const NAME = 'a.example.test';
let zone, server, config, base, client, other, storage;

beforeAll(async () => {
  zone = stack.use(await startMemoryZone());
  const { dir } = stack.use(await Scratch.create());
  const port = await freePort();
  config = (denied = 'denied.example.test') => `{
      storage file_system ${dir}
    }
    :${port} {
      route {
        acme_server {
          resolvers ${zone.server}
          allow {
            domains *.example.test
            ip_ranges 127.0.0.0/8
          }
          deny {
            domains ${denied}
            ip_ranges 127.0.0.2
          }
        }
        respond 202
      }
    }`;
  server = await startServer(config());
  stack.defer(() => server.stop());
  storage = stack.use(await startModule('storage.file_system', { root: dir })).instance;
  base = `http://127.0.0.1:${port}/acme/local`;
  [client, other] = [await new StepClient(base).register(), await new StepClient(base).register()];
});
afterAll(() => stack.disposeAsync());

async function certify(key = newKey()) {
  const { certificate: url } = await client.finalize(await client.prove(NAME, zone), NAME, key);
  const leaf = new X509Certificate((await client.post(url)).text);
  return { url, leaf, certificate: leaf.raw.toString('base64url') };
}

test.each([
  ['GET', '/elsewhere', 202],
  ['GET', '/acme/local/directory', 200],
  ['HEAD', '/acme/local/new-nonce', 200],
  ['GET', '/acme/local/new-nonce', 204],
  ['GET', '/acme/local/new-order', 405],
  ['DELETE', '/acme/local/directory', 405],
  ['GET', '/acme/other/directory', 404],
  ['POST', '/acme/local/new-order', 415],
])('%s %s gives %i', async (method, path, status) => {
  const response = await fetch(new URL(path, base), { method });
  expect([response.status, response.headers.has('replay-nonce')]).toEqual([
    status,
    path.startsWith('/acme/'),
  ]);
});

test.each([
  [{ alg: 'none' }, 'badSignatureAlgorithm'],
  [{ alg: 'HS256' }, 'badSignatureAlgorithm'],
  [{ alg: 'RS256' }, 'malformed'],
  [{ nonce: undefined }, 'badNonce'],
  [{ nonce: '_'.repeat(40) }, 'badNonce'],
  [{ url: 'http://127.0.0.1/other' }, 'unauthorized'],
  [{ jwk: {} }, 'malformed'],
  [{ crit: ['b64'] }, 'malformed'],
  [{ kid: '/account/../secrets/1' }, 'accountDoesNotExist'],
])('a header with %j is refused', async (header, kind) => {
  expect((await client.post(client.kid, undefined, header)).kind).toBe(kind);
});

test('a request counts once, and only with its own payload and key', async () => {
  const jws = await client.sign(client.kid);
  expect((await client.send(client.kid, { ...jws, payload: 'e30' })).detail).toBe(
    'the signature is wrong',
  );
  expect((await other.post(client.kid, undefined, { kid: client.kid })).detail).toBe(
    'the signature is wrong',
  );
  const answers = await Promise.all([client.send(client.kid, jws), client.send(client.kid, jws)]);
  expect(answers.map(({ kind = 'taken' }) => kind).sort()).toEqual(['badNonce', 'taken']);
});

test('no arbitrary body or payload makes the server fail', async () => {
  const paths = fc.constantFrom('new-account', 'new-order', 'key-change', 'revoke-cert');
  const keys = fc.constantFrom(
    'identifiers',
    'contact',
    'certificate',
    'reason',
    'protected',
    'payload',
    'signature',
  );
  const isHandled = async (path, fields, signs) =>
    (await (signs ? client.post(path, fields) : client.send(path, fields))).code < 500;
  await fc.assert(
    fc.asyncProperty(paths, fc.dictionary(keys, fc.jsonValue()), fc.boolean(), isHandled),
    { seed: 1, numRuns: 60 },
  );
});

test.each([
  ['rsa', { modulusLength: 2048 }, 201],
  ['rsa', { modulusLength: 1024 }, 400],
  ['ec', { namedCurve: 'P-521' }, 201],
  ['ed25519', {}, 201],
])('a new account with an %s key %j gives %i', async (type, options, code) => {
  const { privateKey } = generateKeyPairSync(type, options);
  expect((await new StepClient(base, privateKey).post('new-account', {})).code).toBe(code);
});

test('an account is found by its key, changed by itself alone, and useless once deactivated', async () => {
  const own = new StepClient(base);
  expect((await own.post('new-account', { onlyReturnExisting: true })).kind).toBe(
    'accountDoesNotExist',
  );
  expect((await own.post('new-account', { contact: ['tel:1'] })).kind).toBe('unsupportedContact');
  await own.register();
  expect(await new StepClient(base, own.key).post('new-account', {})).toMatchObject({
    code: 200,
    location: own.kid,
  });
  expect((await other.post(own.kid, { status: 'deactivated' })).kind).toBe('unauthorized');
  expect((await own.post(own.kid, { contact: ['mailto:a@b.test'] })).contact).toEqual([
    'mailto:a@b.test',
  ]);
  expect((await own.post(own.kid, { status: 'deactivated' })).status).toBe('deactivated');
  expect((await own.order(NAME)).kind).toBe('unauthorized');
});

test('a key is changed only to a free one that agrees, and the old one is then nothing', async () => {
  const own = await new StepClient(base).register();
  const [oldKey, next] = [own.key, newKey()];
  const change = (key, signer = key, account = own.kid) =>
    own.post(
      'key-change',
      signJws(
        signer,
        { url: own.urlOf('key-change'), jwk: jwkOf(key) },
        { account, oldKey: jwkOf(oldKey) },
      ),
    );
  expect([(await change(next, newKey())).kind, (await change(next, next, other.kid)).kind]).toEqual(
    ['malformed', 'malformed'],
  );
  expect(await change(other.key)).toMatchObject({ code: 409, location: other.kid });
  expect((await change(next)).code).toBe(200);
  expect((await own.post(own.kid)).detail).toBe('the signature is wrong');
  const findBy = (key) =>
    new StepClient(base, key).post('new-account', { onlyReturnExisting: true });
  expect([(await findBy(oldKey)).kind, (await findBy(next)).location]).toEqual([
    'accountDoesNotExist',
    own.kid,
  ]);
});

test.each([
  ['A.Example.test', 'none'],
  ['127.0.0.1', 'none'],
  ['example.test', 'does not allow'],
  ['a.b.example.test', 'does not allow'],
  ['::1', 'does not allow'],
  ['DENIED.example.test', 'denies'],
  ['127.0.0.2', 'denies'],
  ['::ffff:127.0.0.2', 'denies'],
  ['*.example.test', 'wildcard names are not allowed'],
  ['denied.example.test.', 'no valid domain'],
  ['a/b.example.test', 'no valid domain'],
  ['127.2', 'no valid domain'],
  ['0x7f000002', 'no valid domain'],
])('an order for %s meets the objection: %s', async (name, reason) => {
  const { detail = 'none' } = await client.order(name);
  expect(detail).toContain(reason);
});

test('a certificate needs a proved order, a CSR for its names, and the policy of today', async () => {
  expect((await client.finalize(await client.order(NAME), NAME)).kind).toBe('orderNotReady');
  const order = await client.prove(NAME, zone);
  expect((await client.finalize(order, 'b.example.test')).kind).toBe('badCSR');
  expect((await client.finalize(order, NAME, client.key)).kind).toBe('badCSR');
  await server.reload(config(NAME));
  expect((await client.finalize(order, NAME)).kind).toBe('rejectedIdentifier');
  await server.reload(config());
  const answers = await Promise.all([client.finalize(order, NAME), client.finalize(order, NAME)]);
  expect(answers.map(({ kind = 'issued' }) => kind).sort()).toEqual(['issued', 'orderNotReady']);
});

test('a deactivated authorization spoils its order', async () => {
  const order = await client.prove(NAME, zone);
  expect((await client.post(order.authorizations[0], { status: 'deactivated' })).status).toBe(
    'deactivated',
  );
  expect((await client.finalize(order, NAME)).kind).toBe('orderNotReady');
  expect((await client.post(`${client.kid}/orders`)).orders).not.toContain(order.location);
});

test("another account sees nothing of an account's orders", async () => {
  const order = await client.prove(NAME, zone);
  const urls = [order.location, order.authorizations[0], (await certify()).url];
  for (const url of urls) expect((await other.post(url)).code).toBe(404);
  expect((await other.finalize(order, NAME)).code).toBe(404);
  expect((await other.post(`${client.kid}/orders`)).code).toBe(403);
  expect((await client.post(`${client.kid}/orders`)).orders).toContain(order.location);
});

test('a certificate is revoked by its account, its key, or who proves its names, and by no one else', async () => {
  const key = newKey();
  const [first, second, third] = [await certify(), await certify(key), await certify()];
  const revoke = (by, { certificate }, reason) =>
    by.post('revoke-cert', { certificate, reason }).then(({ kind = 'revoked' }) => kind);
  const copy = Buffer.from(first.leaf.raw);
  copy[copy.length - 1] ^= 1;
  const foreign = { certificate: copy.toString('base64url') };
  const refused = [
    revoke(other, first),
    revoke(new StepClient(base, key), first),
    revoke(client, first, 7),
    revoke(client, foreign),
  ];
  expect(await Promise.all(refused)).toEqual([
    'unauthorized',
    'unauthorized',
    'badRevocationReason',
    'malformed',
  ]);
  expect([await revoke(client, first, 1), await revoke(client, first)]).toEqual([
    'revoked',
    'alreadyRevoked',
  ]);
  expect(await revoke(new StepClient(base, key), second)).toBe('revoked');
  await other.prove(NAME, zone);
  expect(await revoke(other, third)).toBe('revoked');
});

test('accounts, orders and nonces outlive a restart', async () => {
  const order = await client.prove(NAME, zone);
  const [used, unused] = [await client.sign(client.kid), await client.sign(client.kid)];
  await client.send(client.kid, used);
  await server.stop();
  server = await startServer(config());
  expect([
    (await client.send(client.kid, used)).code,
    (await client.send(client.kid, unused)).code,
  ]).toEqual([400, 200]);
  expect((await client.finalize(order, NAME)).status).toBe('valid');
});

test('what has expired is of no use, and is swept away', async () => {
  const order = await client.prove(NAME, zone);
  const old = await client.sign(client.kid);
  const folders = async () =>
    new Set(
      (await storage.list('acme_server', { recursive: true })).map((key) => key.split('/')[2]),
    );
  const sweep = () =>
    new AcmeServer({ authority: { id: 'local' } }, storage).sweep(new AbortController().signal);
  await sweep();
  expect((await folders()).size).toBe(6);
  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime(Date.now() + 25 * 3_600_000);
  expect([
    (await client.finalize(order, NAME)).kind,
    (await client.send(client.kid, old)).kind,
  ]).toEqual(['orderNotReady', 'badNonce']);
  vi.setSystemTime(Date.now() + 3 * 3_600_000);
  await sweep();
  expect(await folders()).toEqual(new Set(['accounts', 'keys', 'secrets']));
});
