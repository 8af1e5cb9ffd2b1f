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
  const state = { isAway: false };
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
