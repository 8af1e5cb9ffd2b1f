import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { afterAll, expect, test, vi } from 'vitest';
import { freePort, startModule } from '../../../../test/kit/index.ts';
import { startBoulder } from '../../../../test/support/apis/boulder.ts';
import { startIssuer } from '../../../../test/support/issuers.ts';
import { generateKey, KEY_TYPES } from '../../x509/keys.ts';
import { checkRequest, createRequest } from '../../x509/request.ts';

const stack = new AsyncDisposableStack();
afterAll(() => stack.disposeAsync());

async function startCa() {
  const ports = { http: await freePort() };
  const ca = stack.use(await startBoulder({ httpPort: ports.http }));
  const access = { ca: ca.directory, challenges: { bind_host: '127.0.0.1' } };
  const open = (config, call) =>
    startIssuer(stack, 'acme', { ...access, ...config }, { ports, ...call });
  return { ca, open };
}

test.for([
  ['its folder', (url) => url, 'Ops+tls@example.test'],
  ['its folder, with no email in the config', (url) => url, undefined],
  ['a folder that Caddy spells otherwise', (url) => url.replace('127.0.0.1', '127.1'), undefined],
])('an account that tsddy 0.1.0 wrote is used from %s', async ([, spell, email]) => {
  const { ca, open } = await startCa();
  const { issue, storage } = await open({ ca: spell(ca.directory), email });
  const files = {};
  for (const ending of ['key', 'json']) {
    const name = `ops_plus_tls.${ending}`;
    files[ending] = await readFile(new URL(`fixtures/account-of-0.1.0/${name}`, import.meta.url));
    await storage.store(
      `acme/${ca.storageKey}/users/ops_plus_tls@example.test/${name}`,
      files[ending],
    );
  }
  const url = JSON.parse(files.json).location;
  ca.accounts.push({ url, key: createPublicKey(files.key) });
  expect((await issue('a.test')).metadata.account).toBe(url);
  expect(await storage.list('acme', { recursive: true })).toHaveLength(2);
});

test.for([
  ['https://ca.test:443/directory', 'ca.test-443-directory', ['ca.test-directory']],
  ['http://localhost:80/acme/', 'localhost-80-acme', ['localhost-acme']],
  ['https://ca.test//acme/my%20ca/dir?a', 'ca.test-acme-my_ca-dir', ['ca.test--acme-my20ca-dir']],
  ['ca.test/directory', 'ca.test-directory', ['-ca.test-directory']],
  ['https://CA.test:8443/dir', 'ca.test-8443-dir', []],
])(
  'the CA %s has the folder %s, and also reads %j',
  async ([ca, storageKey, formerStorageKeys]) => {
    await using started = await startModule('tls.issuance.acme', { ca });
    expect(started.instance).toMatchObject({ storageKey, formerStorageKeys });
  },
);

test.for([
  [undefined, 'register_acme_account'],
  ['Me+x@Example.test', 'register_acme_account_me+x@example.test'],
])("the account of %s is registered under Caddy's lock", async ([email, name]) => {
  const { issue, storage } = await (await startCa()).open({ email });
  const lock = vi.spyOn(storage, 'lock');
  await issue('a.test');
  expect(lock.mock.calls.map(([each]) => each)).toEqual([name]);
});

test.for([
  ['ed25519', {}],
  ['ec', { namedCurve: 'P-521' }],
  ['rsa', { modulusLength: 2048 }],
])('an account_key of %s signs', async ([type, options]) => {
  const { privateKey, publicKey } = generateKeyPairSync(type, options);
  const { ca, open } = await startCa();
  await (
    await open({ account_key: privateKey.export({ type: 'pkcs8', format: 'pem' }) })
  ).issue('a.test');
  expect(ca.issued[0].account.key.equals(publicKey)).toBe(true);
});

test("only a key compromise is revoked with the certificate's key, and the rest by the account that ordered", async () => {
  const { ca, open } = await startCa();
  const before = await open({ email: 'old@example.test' });
  const issued = [await before.issue('a.test'), await before.issue('b.test')];
  const { issuer, call } = await open({ email: 'new@example.test' }, { storage: before.storage });
  await issuer.revoke({ ...issued[0], ...call, reason: 4 });
  await issuer.revoke({ ...issued[1], ...call, reason: 1 });
  expect(ca.issued.map(({ revoked }) => revoked)).toEqual([
    { reason: 4, blocksKey: false },
    { reason: 1, blocksKey: true },
  ]);
  expect(ca.accounts).toHaveLength(1);
});

test("without the account that ordered, the certificate's key does not stand in for it", async () => {
  const { ca, open } = await startCa();
  const issued = await (await open()).issue('a.test');
  const { issuer, call } = await open();
  await expect(issuer.revoke({ ...issued, ...call, reason: 0 })).rejects.toThrow('(unauthorized)');
  expect(ca.issued[0].revoked).toBeUndefined();
});

// Both copies of the X.509 library put their algorithms into one global container.
test.for(KEY_TYPES.filter((type) => type !== 'rsa4096'))(
  'a request for a key of %s is sound once acme-client is loaded',
  async (type) => {
    await import('./protocol/session.ts');
    const key = await generateKey(type);
    const found = await checkRequest(await createRequest('a.test', key), ['a.test']);
    expect(found.equals(createPublicKey(key))).toBe(true);
  },
);
