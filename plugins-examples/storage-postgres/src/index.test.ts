import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Client } from 'pg';
import { startModule, storageContract } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startPostgres } from '../../../test/support/postgres.ts';
import { lacks } from '../../../test/support/tools.ts';
import { parseConnectionString } from './connection-string.ts';
import plugin from './index.ts';

describe.skipIf(lacks('postgres', 'openssl'))('with PostgreSQL', () => {
  const stack = new AsyncDisposableStack();
  let server, client, pair;
  const start = async (config) =>
    stack.use(await startModule('storage.postgres', config, { plugins: [plugin] })).instance;
  const open = (changes) => start({ ...server.access, query_timeout: '30s', ...changes });
  beforeAll(async () => {
    server = stack.use(await startPostgres());
    client = stack.adopt(new Client({ ...server.access, database: 'postgres' }), (each) =>
      each.end(),
    );
    await client.connect();
    pair = await Promise.all([open(), open({ sslmode: 'disable' })]);
  });
  afterAll(() => stack.disposeAsync());

  storageContract(test, () => pair);

  test("a lock is renewed while held, and a late release leaves the next holder's alone", async () => {
    const live = async () =>
      (await client.query('select from certmagic_locks where expires > now()')).rowCount;
    const first = await (await open({ lock_timeout: '900ms' })).lock('held');
    await sleep(1000);
    await expect.poll(live).toBe(1);
    await client.query(`update certmagic_locks set expires = now() - interval '1s'`);
    const second = await pair[0].lock('held');
    await first.release();
    expect(await live()).toBe(1);
    await second.release();
    expect(await live()).toBe(0);
  });

  test('connections that the server has ended are replaced', async () => {
    await pair[0].store('lasting', Buffer.from('value'));
    const { rowCount } = await client.query(`
      select pg_terminate_backend(pid, 5000) from pg_stat_activity
      where backend_type = 'client backend' and pid <> pg_backend_pid()`);
    expect(rowCount).toBeGreaterThan(0);
    for (const storage of pair) {
      await expect.poll(async () => String(await storage.load('lasting'))).toBe('value');
    }
  });

  test('both forms of connection string reach the data, and verify-full needs the root', async () => {
    await pair[0].store('shared', Buffer.from('value'));
    const url = `postgres://tsddy:${encodeURIComponent(server.access.password)}@127.0.0.1:${server.port}/postgres?sslmode=verify-full`;
    const pairs = `host=127.0.0.1 port = ${server.port} user=tsddy password='it\\'s a secret' dbname=postgres`;
    for (const connection_string of [`${url}&sslrootcert=${server.rootFile}`, pairs]) {
      expect(String(await (await start({ connection_string })).load('shared'))).toBe('value');
    }
    await expect(start({ connection_string: url })).rejects.toThrow(/self-signed/);
  });

  test.each([
    [{ password: 'wrong' }, /PostgreSQL at 127.0.0.1:\d+: password authentication failed/],
    [{ dbname: 'template1', disable_ddl: true }, /"certmagic_data" does not exist/],
    [{ sslmode: 'maybe' }, /"maybe" is none of/],
    [{ connection_string: 'colour=blue' }, /may set only host/],
    [
      { connection_string: "password='open" },
      /^the connection string is neither a URL nor key=value pairs$/,
    ],
  ])('%o refuses the config', async (changes, message) => {
    await expect(open(changes)).rejects.toThrow(message);
  });
});

test('any value survives quoting in a connection string', () => {
  const survives = (password) =>
    parseConnectionString(`password='${password.replace(/['\\]/g, '\\$&')}' port=1`).password ===
    password;
  fc.assert(fc.property(fc.string({ unit: 'binary' }), survives), { seed: 1 });
});
