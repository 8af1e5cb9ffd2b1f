import { X509Certificate } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { defineModule, definePlugin } from '../../../sdk/index.ts';
import { send } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import { fakeIssuer, manage } from '../../../test/support/issuer.ts';
import { FileStorage } from '../../storage/file-system/storage.ts';

/** A folder as a storage that can go away, and an issuer whose plugin brings it along. */
async function fragile(methods) {
  const folder = await Scratch.create();
  onTestFinished(() => folder[Symbol.asyncDispose]());
  const files = new FileStorage(folder.dir);
  const state = { isAway: false, files };
  const calls = ['store', 'load', 'delete', 'stat', 'list', 'lock'].map((method) => [
    method,
    (...args) => (state.isAway ? Promise.reject(new Error('gone')) : files[method](...args)),
  ]);
  const storage = defineModule({
    id: 'storage.fragile',
    description: 'Fails on request.',
    schema: {},
    provision: () => Object.fromEntries(calls),
  });
  const issuer = await fakeIssuer('fake', methods);
  issuer.plugin = definePlugin({ modules: [storage, ...issuer.plugin.modules] });
  const serve = (policy) =>
    manage(['a.example'], [issuer], { storage: { module: 'fragile' }, policy });
  return Object.assign(state, { issuer, serve });
}

/** Moves the clock but no timer, so that nothing happens in the background. */
function skip(time) {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true, now: Date.now() + time });
  onTestFinished(() => vi.useRealTimers());
}

async function failAgain(server, times) {
  await expect.poll(() => server.heard('cert_failed')).not.toEqual([]);
  for (let i = 0; i < times; i++) await server.admin('/certificates/a.example/renew', 'POST');
  return Date.parse((await server.status()).next_attempt) - Date.now();
}

test.each([
  ['a stored certificate', {}, {}, true],
  ['a certificate of a local CA', { local: true }, {}, false],
  ['a certificate on demand', {}, { subjects: ['a.example'], on_demand: true }, true],
])('%s is served as soon as the storage is back', async (_, methods, policy, isStored) => {
  const storage = await fragile(methods);
  if (isStored) {
    await using earlier = await storage.serve(policy);
    await vi.waitUntil(() => earlier.serial(), 20_000);
  }
  storage.isAway = true;
  await using server = await storage.serve(policy);
  expect(await server.served()).toBeUndefined();
  expect(await failAgain(server, 2)).toBeGreaterThan(30_000);
  expect(await server.status()).toMatchObject({ last_error: 'gone' });
  storage.isAway = false;
  skip(2100);
  expect(await server.served()).toBeDefined();
  expect(await server.status()).toMatchObject({ failures: 0, last_error: null });
  expect(storage.issuer.orders).toHaveLength(1);
});

test.each([
  ['for 5 minutes without a certificate', false, 6 * 60_000],
  ['for 3 hours while the old certificate is good', true, 181 * 60_000],
])('an unfinished order holds the next issuer back %s', async (_, renews, patience) => {
  const lifetime = 86_400_000;
  const [first, second] = [await fakeIssuer('first', { lifetime }), await fakeIssuer('second')];
  const fail = ({ unfinished }) => unfinished.remember('7').then(() => Promise.reject(Error('no')));
  if (!renews) first.before = fail;
  await using server = await manage(['a.example'], [first, second]);
  const renew = () => server.admin('/certificates/a.example/renew', 'POST');
  if (renews) await vi.waitUntil(() => server.serial(), 20_000);
  first.before = fail;
  await renew();
  skip(patience - 120_000);
  await renew();
  expect([first.orders.at(-1).unfinished.id, second.orders]).toEqual(['7', []]);
  first.before = () => Promise.reject(new Error('no'));
  skip(120_000);
  await renew();
  expect(second.orders).toHaveLength(1);
});

test('handshakes do not hurry a remote CA, and a reload only to a minute after the failure', async () => {
  const { issuer, serve } = await fragile();
  issuer.before = () => Promise.reject(new Error('no'));
  await using server = await serve();
  expect(await failAgain(server, 3)).toBeGreaterThan(200_000);
  skip(2100);
  await server.served();
  expect(await failAgain(server, 0)).toBeGreaterThan(200_000);
  await server.change({});
  expect(await failAgain(server, 0)).toSatisfy((wait) => wait > 30_000 && wait < 60_000);
  expect(issuer.orders).toHaveLength(4);
});

test('a certificate that could not be stored is kept over a reload, and stored later', async () => {
  const storage = await fragile();
  const { issuer, files } = storage;
  await using server = await storage.serve();
  const first = await vi.waitUntil(() => server.serial(), 20_000);
  issuer.before = () => void (storage.isAway = true);
  await server.admin('/certificates/a.example/renew', 'POST');
  const second = await server.serial();
  expect(second).not.toBe(first);
  expect(server.heard('cert_obtained')).toHaveLength(1);
  storage.isAway = false;
  await server.change({});
  await expect.poll(() => server.heard('cert_obtained')).toHaveLength(2);
  const stored = await files.load(server.heard('cert_obtained')[1].certificate_path);
  expect(new X509Certificate(stored).serialNumber).toBe(second);
  expect([await server.serial(), issuer.orders.length]).toEqual([second, 2]);
});

test("without the storage, a challenge's path still reaches the routes", async () => {
  const storage = await fragile({ answerHttp: (_host, _path, call) => call.storage.load('open') });
  storage.isAway = true;
  await using server = await storage.serve();
  const { status } = await send(server.ports.PORT_HTTP, '/.well-known/acme-challenge/x', {
    headers: { host: 'a.example' },
  });
  expect(status).toBe(308);
  expect(server.logs.map(({ message }) => message)).toContain(
    'could not look for an open challenge',
  );
});
