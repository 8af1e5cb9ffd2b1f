import { startModule, storageContract } from 'tsddy/testing';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { expectSurvival, startRelay } from '../../../test/support/failover.ts';
import { startConsul } from '../../../test/support/hashicorp.ts';
import { runTool } from '../../../test/support/peer.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const RULES = 'key_prefix "caddytls" { policy = "write" } session_prefix "" { policy = "write" }';
const KEY = 'a-key-of-32-characters-for-tests';

const start = (config) => startModule('storage.consul', config, { plugins: [plugin] });

afterEach(() => vi.unstubAllEnvs());

describe.skipIf(lacks('consul', 'openssl'))('with Consul', () => {
  const stack = new AsyncDisposableStack();
  let consul, token, pair;
  const issue = () => consul.call('PUT', 'acl/token', { Policies: [{ Name: 'tsddy' }] });
  const open = async (changes) =>
    stack.use(await start({ address: consul.address, token, aes_key: btoa(KEY), ...changes }))
      .instance;
  beforeAll(async () => {
    consul = stack.use(await startConsul());
    await vi.waitFor(
      () => consul.call('PUT', 'acl/policy', { Name: 'tsddy', Rules: RULES }),
      60_000,
    );
    token = (await issue()).SecretID;
    pair = [await open(), await open({ aes_key: KEY })];
  });
  afterAll(() => stack.disposeAsync());

  storageContract(test, () => pair);

  test("values have the format of Caddy's module, under its default key", async () => {
    const secret = Buffer.from('consultls-1234567890-caddytls-32');
    const key = await crypto.subtle.importKey('raw', secret, 'AES-GCM', false, [
      'encrypt',
      'decrypt',
    ]);
    const iv = Buffer.alloc(12, 7);
    const plain =
      'caddy-storage-consul{"value":"aGk=","modified":"2024-09-09T20:36:55.123456789+02:00"}';
    const sealed = await crypto.subtle.encrypt({ name: 'AES-GCM', iv }, key, Buffer.from(plain));
    await consul.call('PUT', 'kv/caddytls/old/acme/key', Buffer.concat([iv, Buffer.from(sealed)]));
    for (const empty of ['storage_clean', 'acme/', ''])
      await consul.call('PUT', `kv/caddytls/old/${empty}`);

    await using module = await start({ address: consul.address, token, prefix: 'caddytls/old' });
    const storage = module.instance;
    expect(JSON.stringify(module.logs)).toContain('the default aes_key is public');
    expect(await storage.list('', { recursive: true })).toEqual(['acme/key']);
    expect(await storage.list('')).toEqual(['acme']);
    expect(String(await storage.load('acme/key'))).toBe('hi');
    expect((await storage.stat('acme/key')).modified.toISOString()).toBe(
      '2024-09-09T18:36:55.123Z',
    );

    await storage.store('new', Buffer.from('ho'));
    const stored = Buffer.from(
      (await consul.call('GET', 'kv/caddytls/old/new'))[0].Value,
      'base64',
    );
    const opened = await crypto.subtle.decrypt(
      { name: 'AES-GCM', iv: stored.subarray(0, 12) },
      key,
      stored.subarray(12),
    );
    expect(String(Buffer.from(opened))).toMatch(
      /^caddy-storage-consul\{"value":"aG8=","modified":"20/,
    );
  });

  test('another key or value prefix is an error, never a missing value', async () => {
    await pair[0].store('sealed', Buffer.from('x'));
    const load = async (changes) => (await open(changes)).load('sealed');
    await expect(load({ aes_key: btoa('k'.repeat(16)) })).rejects.toThrow('cannot be decrypted');
    await expect(load({ value_prefix: 'other' })).rejects.toThrow('this value_prefix');
    await expect(load({ aes_key: '' })).rejects.toThrow('this value_prefix and aes_key');
    vi.stubEnv('CADDY_CLUSTERING_CONSUL_AESKEY', KEY);
    expect(String(await load({ aes_key: '' }))).toBe('x');
    await expect(pair[0].delete('../caddytls')).rejects.toThrow('not a storage key');
  });

  test("Consul's own client, which Caddy uses, respects the lock on an order", async () => {
    const env = {
      CONSUL_HTTP_ADDR: consul.address,
      CONSUL_HTTP_TOKEN: consul.token,
      CHECKPOINT_DISABLE: '1',
    };
    const args = ['lock', '-timeout=100ms', '-shell=false', 'caddytls/issue_cert_a', '/bin/true'];
    const lock = await pair[0].lock('issue_cert_a/.lock');
    await expect(runTool('consul', args, { env })).rejects.toThrow(
      /timeout during lock acquisition/,
    );
    await lock.release();
    await runTool('consul', args, { env });
  });

  test('a token file is read again', async () => {
    const first = await issue();
    await using scratch = await Scratch.create({ token: `${first.SecretID}\n` });
    vi.stubEnv('CONSUL_HTTP_TOKEN_FILE', `${scratch.dir}/token`);
    const storage = await open({ token: '' });
    await consul.call('DELETE', `acl/token/${first.AccessorID}`);
    await expect(storage.load('none')).rejects.toThrow('(403)');
    await scratch.write({ token });
    expect(await storage.load('none')).toBeUndefined();
  });

  test('a token without rights is refused at the start', async () => {
    await expect(open({ prefix: 'other' })).rejects.toThrow(/kv\/other.*Permission denied/);
  });

  test('it connects on a Unix socket, and with TLS that it verifies', async () => {
    await open({ address: `unix://${consul.dir}/consul.sock` });
    await open({ address: `unix/${consul.dir}/consul.sock` });
    const secure = { address: consul.secureAddress, tls_enabled: true };
    await expect(open(secure)).rejects.toThrow(/cannot use Consul: .*certificate/);
    await open({ ...secure, tls_insecure: true });
    vi.stubEnv('CONSUL_CACERT', consul.rootFile).stubEnv(
      'CONSUL_HTTP_ADDR',
      `https://${secure.address}`,
    );
    await open({ address: '' });
  });

  test('a connection that has gone silent is replaced', async () => {
    using relay = await startRelay(consul.port);
    const storage = await open({ address: `127.0.0.1:${relay.port}`, timeout: 1 });
    relay.blackHole();
    await storage.store('silent', Buffer.from('x'));
    expect(String(await storage.load('silent'))).toBe('x');
  });

  test('calls and locks outlast a restart that loses every session', async () => {
    using relay = await startRelay(consul.port);
    const options = { address: `127.0.0.1:${relay.port}`, token: consul.token, lock_timeout: '3s' };
    await expectSurvival([await open(options), await open(options)], async () => {
      // Until it has its ACLs back, a Consul without data refuses every token.
      relay.target = 1;
      await consul.restart();
      relay.target = consul.port;
    });
  });
});

test("the Caddyfile gives the JSON of Caddy's module", async () => {
  const { json, refusal } = adapterWith(plugin.modules);
  const file = (lines) => `{ ; storage consul { ; ${lines} ; } ; }`;
  const lines = `address "127.0.0.1:8500" ; token "" ; timeout 10 ; aes_key "${KEY}" ; tls_enabled "false" ; tls_insecure "true"`;
  expect((await json(file(lines))).storage).toEqual({
    module: 'consul',
    address: '127.0.0.1:8500',
    timeout: 10,
    aes_key: btoa(KEY),
    tls_enabled: false,
    tls_insecure: true,
  });
  expect((await json(file('aes_key {env.KEY}'))).storage.aes_key).toBe('{env.KEY}');
  expect(await refusal(file('aes_key short'))).toContain('16, 24 or 32');
});

test.for([
  [{ aes_key: '{env.TSDDY_UNSET}' }, 'and has 0'],
  [{ prefix: '/' }, 'the prefix is empty'],
  [{ address: 'ftp://127.0.0.1:1' }, 'neither host:port'],
])('%j is refused', async ([changes, message]) => {
  await expect(start({ address: '127.0.0.1:1', ...changes })).rejects.toThrow(message);
});
