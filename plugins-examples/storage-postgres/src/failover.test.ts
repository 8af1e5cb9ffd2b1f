import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'pg';
import { startModule } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { expectSurvival, startRelay } from '../../../test/support/failover.ts';
import { startPostgres } from '../../../test/support/postgres.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

async function run(server, ...statements) {
  const client = new Client({ ...server.access, database: 'postgres' });
  await client.connect();
  try {
    for (const sql of statements) await client.query(sql);
  } finally {
    await client.end();
  }
}

const setReadOnly = (server, value) =>
  run(
    server,
    `alter system set default_transaction_read_only = ${value}`,
    'select pg_reload_conf()',
  );

describe.skipIf(lacks('postgres', 'openssl'))('values and locks survive', () => {
  const shared = new AsyncDisposableStack();
  let primary;
  async function storages(stack, changes) {
    const config = { ...primary.access, lock_timeout: '1500ms', query_timeout: '20s', ...changes };
    const open = async () =>
      stack.use(await startModule('storage.postgres', config, { plugins: [plugin] })).instance;
    return [await open(), await open()];
  }
  beforeAll(async () => {
    primary = shared.use(await startPostgres());
    await using stack = new AsyncDisposableStack();
    await storages(stack);
  });
  afterAll(() => shared.disposeAsync());

  test('a restart that lasts longer than a lock', async () => {
    await using stack = new AsyncDisposableStack();
    let restart;
    await expectSurvival(await storages(stack, { lock_timeout: '600ms' }), async () => {
      await primary.shutDown();
      restart = sleep(1700).then(primary.start);
    });
    await restart;
  });

  test('a time in which the server is read-only, and reads go on meanwhile', async () => {
    await using stack = new AsyncDisposableStack();
    await expectSurvival(await storages(stack), async () => {
      await setReadOnly(primary, 'on');
      const [newcomer] = await storages(stack, { query_timeout: '1s' });
      await expect(newcomer.store('refused', Buffer.of())).rejects.toThrow('read-only transaction');
      expect(await newcomer.load('refused')).toBeUndefined();
      await setReadOnly(primary, 'off');
    });
  });

  test('a promoted standby behind the same address, whose primary falls silent', async () => {
    await using stack = new AsyncDisposableStack();
    const standby = stack.use(await startPostgres({ primary }));
    const relay = stack.use(await startRelay(primary.port));
    const changes = { port: String(relay.port), query_timeout: '2s', lock_timeout: '3s' };
    await expectSurvival(await storages(stack, changes), async () => {
      await run(standby, 'select pg_promote()');
      relay.target = standby.port;
      relay.blackHole();
    });
  });

  test('a promoted standby among several hosts', async () => {
    await using stack = new AsyncDisposableStack();
    const standby = stack.use(await startPostgres({ primary }));
    const connection_string = `postgres://127.0.0.1:${standby.port},127.0.0.1:${primary.port}/postgres`;
    await expectSurvival(await storages(stack, { connection_string }), async () => {
      await primary.shutDown();
      await run(standby, 'select pg_promote(false)');
    });
  });
});
