import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { startModule, storageContract } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { writeLoopbackCertificate } from '../../../test/support/peer.ts';
import { startRedis } from '../../../test/support/redis.ts';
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
    const tls = [
      'tls-port {$PORT_TLS}',
      `tls-cert-file ${certificateFile}`,
      `tls-key-file ${keyFile}`,
      'tls-auth-clients no',
    ];
    rootFile = certificateFile;
    server = stack.use(await startRedis([`requirepass ${password}`, ...tls]));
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
    expect(await client.del('caddy/locks/held')).toBe(1);
    const second = await pair[0].lock('held');
    await first.release();
    expect(await client.exists('caddy/locks/held')).toBe(1);
    await second.release();
  });

  test('while the server is away the error names it, and afterwards all works again', async () => {
    const first = stack.use(await startRedis());
    const storage = await open({ address: [first.address], password: '' });
    await first.stop();
    await expect(storage.load('a')).rejects.toThrow(`Redis at ${first.address}`);
    stack.use(await startRedis([], [], first.port));
    await vi.waitFor(() => expectRoundTrip(storage), 20_000);
  });

  test('a wrong password refuses the config without showing it', async () => {
    const failure = await open({ password: 'wrong-secret' }).catch((error) => inspect(error));
    expect(failure).toContain('WRONGPASS');
    expect(failure).not.toContain('wrong-secret');
  });

  test('TLS verifies the server unless told not to', async () => {
    const tls = {
      address: [],
      host: ['127.0.0.1'],
      port: [String(server.ports.PORT_TLS)],
      tls_enabled: true,
    };
    await expect(open(tls)).rejects.toThrow(/self-signed/);
    await expectRoundTrip(await open({ ...tls, tls_server_certs_path: rootFile }));
    await expectRoundTrip(await open({ ...tls, tls_insecure: true }));
  });

  test('the master is found through a Sentinel', async () => {
    const watch = [
      `sentinel monitor main 127.0.0.1 ${server.port} 1`,
      `sentinel auth-pass main ${password}`,
    ];
    const sentinel = stack.use(await startRedis(watch, ['--sentinel']));
    await expectRoundTrip(
      await open({ client_type: 'failover', address: [sentinel.address], master_name: 'main' }),
    );
  });

  test('a cluster takes every command', async () => {
    const lines = [
      'cluster-enabled yes',
      'cluster-port {$PORT_BUS}',
      'cluster-announce-ip 127.0.0.1',
    ];
    const node = stack.use(await startRedis(lines));
    const admin = connect({ port: node.port });
    await admin.call('cluster', 'addslotsrange', 0, 16_383);
    await expect.poll(() => admin.call('cluster', 'info')).toContain('cluster_state:ok');
    await expectRoundTrip(
      await open({ client_type: 'cluster', address: [node.address], password: '' }),
    );
  });
});
