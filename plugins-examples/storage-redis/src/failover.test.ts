import { Redis } from 'ioredis';
import { startModule } from 'tsddy/testing';
import { describe, test } from 'vitest';
import { expectSurvival, startRelay } from '../../../test/support/failover.ts';
import { startRedis } from '../../../test/support/redis.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

/** A server, with `call` to send it commands. */
async function node(stack, ...args) {
  const server = stack.use(await startRedis(...args));
  const client = new Redis({ host: '127.0.0.1', port: server.port }).on('error', () => {});
  stack.defer(() => client.disconnect());
  return { ...server, call: (...words) => client.call(...words) };
}

async function primaryAndReplica(stack, expect) {
  const primary = await node(stack);
  const replica = await node(stack, [`replicaof 127.0.0.1 ${primary.port}`]);
  await expect.poll(() => replica.call('role')).toContain('connected');
  return [primary, replica];
}

async function storages(stack, port, more) {
  const config = { address: [`127.0.0.1:${port}`], lock_timeout: '1500ms', timeout: '20', ...more };
  const open = async () =>
    stack.use(await startModule('storage.redis', config, { plugins: [plugin] })).instance;
  return [await open(), await open()];
}

describe.skipIf(lacks('redis-server')).concurrent('values and locks survive', () => {
  test('a restart that loses all keys', async () => {
    await using stack = new AsyncDisposableStack();
    const server = await node(stack);
    await expectSurvival(await storages(stack, server.port), async () => {
      await server.stop();
      await node(stack, [], [], server.port);
    });
  });

  test('a promotion that leaves open connections with a replica', async ({ expect }) => {
    await using stack = new AsyncDisposableStack();
    const [primary, replica] = await primaryAndReplica(stack, expect);
    const relay = stack.use(await startRelay(primary.port));
    await expectSurvival(await storages(stack, relay.port), async () => {
      await primary.call('replicaof', '127.0.0.1', replica.port);
      await replica.call('replicaof', 'no', 'one');
      relay.target = replica.port;
    });
  });

  test('a primary that falls silent', async ({ expect }) => {
    await using stack = new AsyncDisposableStack();
    const [primary, replica] = await primaryAndReplica(stack, expect);
    const relay = stack.use(await startRelay(primary.port));
    await expectSurvival(
      await storages(stack, relay.port, { timeout: '2', lock_timeout: '3s' }),
      async () => {
        await replica.call('replicaof', 'no', 'one');
        relay.target = replica.port;
        relay.blackHole();
      },
    );
  });

  test('a primary that hangs, and takes new connections for a while yet', async ({ expect }) => {
    await using stack = new AsyncDisposableStack();
    const [primary, replica] = await primaryAndReplica(stack, expect);
    const relay = stack.use(await startRelay(primary.port));
    const [storage] = await storages(stack, relay.port, { timeout: '1' });
    stack.defer(() => primary.child.kill('SIGKILL'));
    primary.child.kill('SIGSTOP');
    await expect(storage.store('a', Buffer.of())).rejects.toThrow('Redis at');
    await replica.call('replicaof', 'no', 'one');
    relay.target = replica.port;
    await expect.poll(() => storage.store('a', Buffer.of()).then(() => true)).toBe(true);
  });

  test.for(['dies', 'is replaced while it runs'])(
    'a master under Sentinel that %s',
    async (fate, { expect }) => {
      await using stack = new AsyncDisposableStack();
      const [primary, replica] = await primaryAndReplica(stack, expect);
      const watch = [
        `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
        'sentinel down-after-milliseconds main 1500',
      ];
      const sentinel = await node(stack, watch, ['--sentinel']);
      await expect
        .poll(async () => String(await sentinel.call('sentinel', 'replicas', 'main')))
        .toContain('master-link-status,ok');
      const pair = await storages(stack, sentinel.port, {
        client_type: 'failover',
        master_name: 'main',
      });
      await expectSurvival(pair, async () => {
        if (fate === 'dies') return primary.child.kill('SIGKILL');
        await sentinel.call('sentinel', 'failover', 'main');
        await expect
          .poll(async () => String(await sentinel.call('sentinel', 'master', 'main')))
          .toContain(`port,${replica.port}`);
      });
      expect(await replica.call('zcard', 'caddy/after')).toBe(2);
    },
  );

  test('the death of a master in a cluster', async ({ expect }) => {
    await using stack = new AsyncDisposableStack();
    const lines = [
      'cluster-enabled yes',
      'cluster-port {$PORT_BUS}',
      'cluster-announce-ip 127.0.0.1',
    ];
    const [master, replica] = [await node(stack, lines), await node(stack, lines)];
    const id = await master.call('cluster', 'myid');
    await master.call('cluster', 'addslotsrange', 0, 16_383);
    await replica.call('cluster', 'meet', '127.0.0.1', master.port, master.ports.PORT_BUS);
    await expect.poll(() => replica.call('cluster', 'replicate', id)).toBe('OK');
    // A replica is announced to clients once it has copied something.
    await expect.poll(() => replica.call('role')).toContain('connected');
    await expect.poll(() => master.call('set', 'first', 1)).toBe('OK');
    await expect
      .poll(async () => String(await master.call('cluster', 'slots')))
      .toContain(String(replica.port));
    await expectSurvival(
      await storages(stack, master.port, { client_type: 'cluster' }),
      async () => {
        await master.stop();
        await replica.call('cluster', 'failover', 'takeover');
      },
    );
  });
});
