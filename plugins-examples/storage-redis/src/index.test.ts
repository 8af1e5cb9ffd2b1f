import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { startModule, storageContract } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { writeLoopbackCertificate } from '../../../test/support/peer.ts';
import { startRedis } from '../../../test/support/redis.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

describe.skipIf(lacks('redis-server', 'openssl'))('with Redis', () => {
  const stack = new AsyncDisposableStack();
  const password = 'redis-secret';
  const encryption_key = 'k'.repeat(32);
  let server, client, pair, rootFile;
  async function open(changes) {
    const config = { address: [server.address], password, ...changes };
    return stack.use(await startModule('storage.redis', config, { plugins: [plugin] })).instance;
  }
  const connect = (options) =>
    stack.adopt(new Redis({ host: '127.0.0.1', ...options }), (each) => each.disconnect());
  async function expectRoundTrip(storage) {
    await storage.store('trip/a/b', Buffer.from('value'));
    expect(String(await storage.load((await storage.list('trip', { recursive: true }))[0]))).toBe(
      'value',
    );
    await (await storage.lock('trip')).release();
    await storage.delete('trip');
  }
  beforeAll(async () => {
    const { certificateFile, keyFile } = await writeLoopbackCertificate(
      stack.use(await Scratch.create()).dir,
    );
    const secure = [
      'tls-port {$PORT_TLS}',
      `tls-cert-file ${certificateFile}`,
      `tls-key-file ${keyFile}`,
      'tls-auth-clients no',
    ];
    rootFile = certificateFile;
    server = stack.use(await startRedis([`requirepass ${password}`, ...secure]));
    client = connect({ port: server.port, password });
    pair = [await open(), await open({ compression: 'zlib' })];
  });
  afterAll(() => stack.disposeAsync());

  storageContract(test, () => pair);

  test("the layout is that of Caddy's Redis module, and nothing stays after a delete", async () => {
    const storage = await open({ key_prefix: 'layout' });
    await storage.store('a/b', Buffer.from('hi'));
    expect(JSON.parse(await client.get('layout/a/b'))).toMatchObject({
      value: 'aGk=',
      size: 2,
      compression: 0,
      encryption: 0,
    });
    expect([await client.zrange('layout', 0, -1), await client.zrange('layout/a', 0, -1)]).toEqual([
      ['a/'],
      ['b'],
    ]);
    await storage.delete('a/b');
    expect(await client.keys('layout*')).toEqual([]);
  });

  test('a store beside a delete that empties the folder stays listed', async () => {
    for (let i = 0; i < 30; i++) {
      await Promise.all([
        pair[0].delete(`race/x/${i - 1}`),
        pair[1].store(`race/x/${i}`, Buffer.of()),
      ]);
      expect(await pair[0].list('race', { recursive: true })).toEqual([`race/x/${i}`]);
    }
  });

  test('an encrypted value opens with its key only', async () => {
    const storage = await open({ encryption_key: `${encryption_key}ignored`, compression: true });
    await storage.store('secret', Buffer.from('text'));
    expect(String(await (await open({ encryption_key })).load('secret'))).toBe('text');
    await expect(pair[0].load('secret')).rejects.toThrow('set encryption_key');
    await expect((await open({ encryption_key: 'x'.repeat(32) })).load('secret')).rejects.toThrow(
      'cannot be decrypted',
    );
  });

  test("a lock is renewed while held, and a late release leaves the next holder's alone", async () => {
    const first = await (await open({ lock_timeout: '900ms' })).lock('held');
    await sleep(1000);
    expect(await client.set('caddy/locks/held', 'another', 'XX')).toBe('OK');
    await first.release();
    expect(await client.getdel('caddy/locks/held')).toBe('another');
  });

  test('while the server is away the error names it, and afterwards all works again', async () => {
    const first = stack.use(await startRedis());
    const storage = await open({ address: [first.address], password: '', timeout: '1' });
    await first.stop();
    await expect(storage.load('a')).rejects.toThrow(`Redis at ${first.address}`);
    stack.use(await startRedis([], [], first.port));
    await vi.waitFor(() => storage.load('a'), 20_000);
  });

  test('a wrong password refuses the config without showing it', async () => {
    const failure = await open({ password: 'wrong-secret' }).catch((error) => inspect(error));
    expect(failure).toContain('WRONGPASS');
    expect(failure).not.toContain('wrong-secret');
  });

  test('TLS verifies the server unless told not to', async () => {
    const secure = {
      address: [],
      host: ['127.0.0.1'],
      port: [String(server.ports.PORT_TLS)],
      tls_enabled: true,
    };
    await expect(open(secure)).rejects.toThrow(/self-signed/);
    await expectRoundTrip(await open({ ...secure, tls_server_certs_path: rootFile }));
    await expectRoundTrip(await open({ ...secure, tls_insecure: true }));
  });

  test('an empty key_prefix is none, unless the data of such a config is below the default', async () => {
    await (await open({ db: 1, key_prefix: '' })).store('certificates/a', Buffer.from('bare'));
    const bare = await open({ db: 1, key_prefix: '/' });
    expect(await bare.list('', { recursive: true })).toEqual(['certificates/a']);
    expect(await connect({ port: server.port, password, db: 1 }).exists('certificates/a')).toBe(1);
    await (await open({ db: 2 })).store('certificates/a', Buffer.from('older'));
    expect(String(await (await open({ db: 2, key_prefix: '' })).load('certificates/a'))).toBe(
      'older',
    );
  });

  test('data below a prefix with a space or a spare slash stays in use', async () => {
    const redis = connect({ port: server.port, password, db: 3 });
    await (await open({ db: 3, key_prefix: 'new' })).store('a', Buffer.from('older'));
    for (const key of ['new', 'new/a']) await redis.rename(key, key.replace('new', '/old '));
    expect(String(await (await open({ db: 3, key_prefix: '//old ' })).load('a'))).toBe('older');
    await (await open({ db: 3, key_prefix: '//new ' })).store('b', Buffer.of());
    expect(await redis.exists('new/b')).toBe(1);
  });

  test('a master that Sentinels know by name is tried at each of its addresses', async () => {
    const master = stack.use(await startRedis(['bind ::1 127.0.0.1', 'protected-mode no']));
    await connect({ port: master.port }).config('SET', 'bind', '::1');
    const lines = [
      'sentinel resolve-hostnames yes',
      'sentinel announce-hostnames yes',
      `sentinel monitor main localhost ${master.port} 1`,
    ];
    const { address } = stack.use(await startRedis(lines, ['--sentinel']));
    const config = { client_type: 'failover', address: [address], password: '', timeout: '1' };
    await expectRoundTrip(await open({ ...config, master_name: 'main', timeout: '20' }));
    await expect(open({ ...config, master_name: 'other' })).rejects.toThrow('No such master');
  });

  test("options that Caddy's module passes over give a warning", async () => {
    const config = {
      address: [server.address],
      password,
      client_type: '',
      master_name: 'x',
      tls_server_certs_path: rootFile,
    };
    await using module = await startModule('storage.redis', config, { plugins: [plugin] });
    expect(JSON.stringify(module.logs)).toMatch(
      /master_name has no effect.*CAs to trust have no effect/,
    );
  });

  test('compression may come from a placeholder', async () => {
    vi.stubEnv('TSDDY_TEST_PACKING', 'zlib');
    const storage = await open({ compression: '{env.TSDDY_TEST_PACKING}' }).finally(
      vi.unstubAllEnvs,
    );
    await storage.store('packed', Buffer.alloc(100));
    expect(JSON.parse(await client.get('caddy/packed')).compression).toBe(2);
    await expect(open({ compression: 'lzma' })).rejects.toThrow('"lzma" is none of');
  });

  test.each([
    ['simple', {}],
    ['cluster', {}],
    ['failover', { master_name: 'main' }],
  ])('the TLS hello of a %s client names the server', async (client_type, more) => {
    const { promise, resolve } = Promise.withResolvers();
    const listener = tls.createServer({
      SNICallback: (name, done) => (resolve(name), done(new Error('enough'))),
    });
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    const address = [`localhost:${listener.address().port}`];
    const opening = open({ client_type, address, tls_enabled: true, timeout: '1', ...more });
    await expect(opening.finally(() => listener.close())).rejects.toThrow('Redis at localhost');
    expect(await Promise.race([promise, 'no name'])).toBe('localhost');
  });
});

test('a Caddyfile may have values in blocks, empty ones, and any boolean', async () => {
  const lines = [
    'host {',
    'a',
    'b',
    '}',
    'password {',
    'c',
    '}',
    'key_prefix ""',
    'tls_enabled 1',
    'tls_insecure F',
    'compression T',
    'db 2',
    'lock_timeout 1s',
  ];
  const text = `{\n storage redis cluster {\n ${lines.join('\n')}\n }\n}`;
  expect((await adapterWith(plugin.modules).json(text)).storage).toEqual({
    module: 'redis',
    client_type: 'cluster',
    host: ['a', 'b'],
    password: 'c',
    tls_enabled: true,
    tls_insecure: false,
    compression: true,
    db: 2,
    lock_timeout: 1e9,
  });
});
