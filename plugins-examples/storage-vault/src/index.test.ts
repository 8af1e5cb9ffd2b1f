import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { startModule, storageContract } from 'tsddy/testing';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { expectSurvival, startRelay } from '../../../test/support/failover.ts';
import { startVault } from '../../../test/support/hashicorp.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const POLICY = `
  path "kv/metadata/caddy/*" { capabilities = ["create", "read", "update", "delete", "list"] }
  path "kv/data/caddy/*" { capabilities = ["create", "read", "update"] }`;

const start = (config) => startModule('storage.vault', config, { plugins: [plugin] });
const isWaiting = (storage, name) =>
  expect(storage.lock(name, { signal: AbortSignal.timeout(300) })).rejects.toThrow(/abort/i);

afterEach(() => vi.unstubAllEnvs());

describe.skipIf(lacks('vault', 'openssl'))('with Vault', () => {
  const stack = new AsyncDisposableStack();
  let vault, token, flat, nested;
  const issue = async (more) =>
    (await vault.call('POST', 'auth/token/create', { policies: ['tsddy'], ...more })).auth
      .client_token;
  const open = async (changes) =>
    stack.use(
      await start({ addresses: [vault.url], token, lock_check_interval: '20ms', ...changes }),
    ).instance;
  const secret = async (path) => (await vault.call('GET', `kv/data/caddy/${path}`)).data?.data;
  const put = (path, data, options) =>
    vault.call('POST', `kv/data/caddy/${path}`, { data, options });
  beforeAll(async () => {
    vault = stack.use(await startVault());
    await vault.call('PUT', 'sys/policies/acl/tsddy', { policy: POLICY });
    token = await issue();
    flat = [await open(), await open()];
    const layout = { secrets_path: 'kv', path_prefix: 'caddy/Nested' };
    nested = [await open(layout), await open(layout)];
  });
  afterAll(() => stack.disposeAsync());

  describe('in the flat layout', () => {
    storageContract(test, () => flat);
  });
  describe('in the nested layout', () => {
    storageContract(test, () => nested);
  });

  test("values and locks are those of gerolf-vent's module", async () => {
    const storage = await open({ secrets_path_prefix: '/caddy/old/' });
    await put('old/acme/Key', { base64: 'aGk=' });
    await put('old/acme/deleted', { base64: 'aGk=' });
    await vault.call('DELETE', 'kv/data/caddy/old/acme/deleted');
    await vault.call('POST', 'kv/metadata/caddy/old/issue_cert_a.test', {
      cas_required: true,
      max_versions: 1,
      delete_version_after: '60s',
    });
    await put('old/issue_cert_a.test', { locked: true }, { cas: 0 });
    expect(await storage.list('', { recursive: true })).toEqual(['acme/Key']);
    expect(String(await storage.load('acme/Key'))).toBe('hi');
    await isWaiting(storage, 'issue_cert_a.test');
    await vault.call('POST', 'kv/delete/caddy/old/issue_cert_a.test', { versions: [1] });
    const lock = await storage.lock('issue_cert_a.test');
    expect(await secret('old/issue_cert_a.test')).toMatchObject({ locked: true });
    await lock.release();
    await storage.store('acme/Key', Buffer.from('ho'));
    expect(await secret('old/acme/Key')).toEqual({ base64: 'aG8=' });
    expect(await secret('old/acme/Key?version=1')).toBeUndefined();
  });

  test("values and locks are those of mywordpress-io's module", async () => {
    const [storage] = nested;
    await put('nested/acme/me@example.com', { certmagic: { data: 'aGk=' } });
    const lockUntil = (time) =>
      put('nested/issue_cert_a.test.lock', { certmagic: { lock: new Date(time) } });
    await lockUntil(Date.now() + 300_000);
    expect(await storage.list('', { recursive: true })).toEqual(['acme/me@example.com']);
    expect(String(await storage.load('acme/Me@example.com'))).toBe('hi');
    await isWaiting(storage, 'issue_cert_a.test');
    await lockUntil(Date.now() - 5000);
    await (await storage.lock('issue_cert_a.test')).release();
    await storage.store('New', Buffer.from('ho'));
    expect(await secret('nested/new')).toEqual({ certmagic: { data: 'aG8=' } });
  });

  test('a lock leaves the value of its name alone, and no key leads out of the prefix', async () => {
    const [storage] = flat;
    await storage.store('same', Buffer.from('kept'));
    await (await storage.lock('same')).release();
    expect(String(await storage.load('same'))).toBe('kept');
    await expect(storage.load('../other')).rejects.toThrow('not a storage key');
  });

  test('a token file is read again, and an empty one changes nothing', async () => {
    await using scratch = await Scratch.create();
    const first = await issue();
    await scratch.write({ token: `${first}\n` });
    const storage = await open({ token: '', token_path: `${scratch.dir}/token` });
    await scratch.write({ token: '' });
    await storage.store('file', Buffer.from('x'));
    await vault.call('POST', 'auth/token/revoke', { token: first });
    await expect(storage.load('file')).rejects.toThrow(
      /refused to read kv\/data\/caddy\/file \(403\)/,
    );
    await scratch.write({ token: await issue() });
    expect(String(await storage.load('file'))).toBe('x');
  });

  test('a token is renewed', async () => {
    vi.stubEnv('VAULT_TOKEN', await issue({ ttl: '6s' }));
    await open({ token: '' });
    const lookUp = () =>
      vault.call('POST', 'auth/token/lookup', { token: process.env.VAULT_TOKEN });
    await expect.poll(async () => (await lookUp()).data.last_renewal_time).toBeGreaterThan(0);
  });

  test('AppRole logs in again when its token has ended, and logs out at the end', async () => {
    await vault.call('POST', 'sys/auth/approle', { type: 'approle' });
    const role = 'auth/approle/role/tsddy';
    await vault.call('POST', role, { token_policies: ['tsddy'], secret_id_num_uses: 2 });
    const { instance, stop } = await start({
      address: vault.url,
      approle_role_id: (await vault.call('GET', `${role}/role-id`)).data.role_id,
      approle_secret_id: (await vault.call('POST', `${role}/secret-id`)).data.secret_id,
    });
    const logins = async () =>
      (await vault.call('GET', 'sys/leases/lookup/auth/approle/login?list=true')).data?.keys ?? [];
    await vault.call('POST', 'sys/leases/revoke-prefix/auth/approle');
    await Promise.all(['a', 'b', 'c'].map((key) => instance.store(key, Buffer.from('x'))));
    expect(await logins()).toHaveLength(1);
    await stop();
    await expect.poll(logins).toEqual([]);
  });

  test('a wrong token, mount or prefix is refused at the start', async () => {
    await vault.call('POST', 'sys/mounts/first', { type: 'kv' });
    const refusal = (changes) => open(changes).then(String, ({ message }) => message);
    expect(await refusal({ token: 'wrong-secret' })).toMatch(/^(?!.*wrong-secret).*invalid token/);
    expect(await refusal({ secrets_mount_path: 'none' })).toContain('has no such mount');
    expect(await refusal({ secrets_path_prefix: 'other' })).toContain('list kv/metadata/other/');
    expect(await refusal({ secrets_mount_path: 'first', token: vault.token })).toContain(
      'not of KV version 2',
    );
  });

  test('the certificate is verified, against VAULT_CACERT if that is set', async () => {
    const addresses = [vault.secureUrl];
    await expect(open({ addresses })).rejects.toThrow(/cannot use Vault: .*certificate/);
    await open({ addresses, insecure_skip_verify: true });
    vi.stubEnv('VAULT_CACERT', vault.rootFile);
    await open({ addresses });
  });

  test('another address takes over from one that has gone', async () => {
    using relay = await startRelay(vault.port);
    const storage = await open({
      addresses: [`http://127.0.0.1:${relay.port}`, vault.url],
      max_retries: 0,
    });
    await storage.store('moved', Buffer.from('x'));
    relay[Symbol.dispose]();
    expect(String(await storage.load('moved'))).toBe('x');
  });

  test("a standby's redirect is followed, and another server's 404 is no missing key", async () => {
    let isStandby = true;
    await using front = http.createServer(({ url }, response) => {
      if (isStandby) response.writeHead(307, { location: vault.url + url }).end();
      else response.writeHead(404).end('<h1>Not Found</h1>');
    });
    await once(front.listen(0, '127.0.0.1'), 'listening');
    const storage = await open({ addresses: [`http://127.0.0.1:${front.address().port}`] });
    await storage.store('standby', Buffer.from('hi'));
    expect(await secret('standby')).toEqual({ base64: 'aGk=' });
    isStandby = false;
    await expect(storage.load('standby')).rejects.toThrow("not Vault's JSON");
  });

  test('calls and locks outlast a Vault that is sealed for a while', async () => {
    const options = { lock_timeout: '3s', max_retries: 8 };
    const impatient = await open({ max_retries: 0 });
    await expectSurvival([await open(options), await open(options)], async () => {
      await vault.call('PUT', 'sys/seal');
      await expect(impatient.load('key')).rejects.toThrow('Vault is sealed');
      void sleep(700).then(() => vault.call('PUT', 'sys/unseal', { key: vault.unsealKey }));
    });
    expect(await impatient.load('key')).toBeUndefined();
  });
});

test('both Caddyfiles give the JSON of their modules', async () => {
  const { json, refusal } = adapterWith(plugin.modules);
  const storage = async (text) => (await json(`{ ; storage vault ${text} ; }`)).storage;
  expect(
    await storage('{ ; addresses "https://a,https://b" ; token_path ./t ; lock_timeout 60 ; }'),
  ).toEqual({
    module: 'vault',
    addresses: ['https://a', 'https://b'],
    token_path: './t',
    lock_timeout: 60,
  });
  expect(
    await storage(
      'http://a:8200 { ; token t ; secrets_path s ; lock_timeout 5m ; insecure_skip_verify false ; }',
    ),
  ).toMatchObject({ address: 'http://a:8200', secrets_path: 's', lock_timeout: '5m' });
  expect(await refusal('{ ; storage vault { ; tokn_path x ; } ; }')).toContain('"token_path"');
});

test.for([
  [{ addresses: [] }, 'address of Vault is missing'],
  [{ addresses: ['vault:8200'] }, 'not a URL'],
  [{ token: '' }, 'set token, token_path'],
  [{ lock_timeout: 'soon' }, 'not a duration'],
  [{ secrets_path: 'a', secrets_mount_path: 'b' }, 'does not go with'],
  [{ secrets_path_prefix: '{env.TSDDY_UNSET}' }, 'the path is empty'],
])('%j is refused', async ([changes, message]) => {
  vi.stubEnv('VAULT_ADDR', '').stubEnv('VAULT_TOKEN', '');
  await expect(
    start({ addresses: ['http://127.0.0.1:1'], token: 't', ...changes }),
  ).rejects.toThrow(message);
});
