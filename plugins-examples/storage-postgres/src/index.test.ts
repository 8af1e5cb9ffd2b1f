import { randomUUID } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Client } from 'pg';
import { startModule, storageContract } from 'tsddy/testing';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { startPostgres } from '../../../test/support/postgres.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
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
  afterEach(() => vi.unstubAllEnvs());

  storageContract(test, () => pair);

  test("a lock is renewed while held, and a late release leaves the next holder's alone", async () => {
    const live = async () =>
      (await client.query('select from certmagic_locks where expires > now()')).rowCount;
    const first = await (await open({ lock_timeout: '900ms' })).lock('held');
    await sleep(1000);
    await expect.poll(live).toBe(1);
    await client.query(`update certmagic_locks set expires = now() + interval '1h'`);
    await first.release();
    expect(await live()).toBe(1);
    await client.query(`update certmagic_locks set expires = now() - interval '1s'`);
    await (await pair[0].lock('held')).release();
    expect((await client.query('select from certmagic_locks')).rowCount).toBe(0);
  });

  test('connections that the server has ended are replaced', async () => {
    await pair[0].store('lasting', Buffer.from('value'));
    const { rowCount } = await client.query(`
      select pg_terminate_backend(pid, 5000) from pg_stat_activity
      where backend_type = 'client backend' and pid <> pg_backend_pid()`);
    expect(rowCount).toBeGreaterThan(0);
    for (const storage of pair) {
      expect(String(await storage.load('lasting'))).toBe('value');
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

  const urlOf = (query) =>
    `postgres://tsddy:${encodeURIComponent(server.access.password)}@127.0.0.1:${server.port}/postgres?${query}`;
  /** Starts a storage, and tells whether its connection has TLS. */
  async function usesTls(connection_string) {
    const name = randomUUID();
    await start({ connection_string: `${connection_string}&fallback_application_name=${name}` });
    const { rows } = await client.query(
      'select ssl from pg_stat_ssl join pg_stat_activity using (pid) where application_name = $1',
      [name],
    );
    return rows[0].ssl;
  }

  test('run-time parameters reach the server, and any DateStyle is understood', async () => {
    await client.query('create schema elsewhere');
    const connection_string = urlOf('search_path=elsewhere&datestyle=German');
    const storage = await start({ connection_string });
    await storage.store('apart', Buffer.from('value'));
    expect((await client.query('select key from elsewhere.certmagic_data')).rows).toEqual([
      { key: 'apart' },
    ]);
    expect(Math.abs((await storage.stat('apart')).modified - Date.now())).toBeLessThan(60_000);
  });

  test("TLS follows sslmode and libpq's variables, and is never used on a socket", async () => {
    expect(await usesTls(urlOf(''))).toBe(true);
    expect(await usesTls(urlOf('sslmode=prefer&channel_binding=prefer'))).toBe(true);
    expect(await usesTls(urlOf('sslmode=require&sslrootcert=/no/such/file'))).toBe(true);
    expect(await usesTls(urlOf('sslmode=allow'))).toBe(false);
    const root = encodeURIComponent(await readFile(server.rootFile, 'utf8'));
    expect(await usesTls(urlOf(`sslmode=verify-ca&sslinline=true&sslrootcert=${root}`))).toBe(true);
    vi.stubEnv('PGPASSWORD', server.access.password);
    const socket = `postgres://tsddy@/postgres?host=${server.dir}&port=${server.port}&sslmode=require`;
    expect(await usesTls(socket)).toBe(false);
    vi.stubEnv('PGSSLMODE', 'disable');
    expect(await usesTls(urlOf(''))).toBe(false);
  });

  test('a password may come from a password file, and the lack of one is named', async () => {
    const passfile = `${server.dir}/pgpass`;
    const connection_string = `host=127.0.0.1 port=${server.port} user=tsddy dbname=postgres passfile=${passfile}`;
    await expect(start({ connection_string })).rejects.toThrow(
      /none is set, and .*pgpass does not exist/,
    );
    const lines = [
      '#*:*:*:*:wrong',
      '*:*:*:other:wrong',
      `127.0.0.1:*:postgres:ts\\ddy:${server.access.password}`,
    ];
    await writeFile(passfile, lines.join('\r\n') + '\r\n', { mode: 0o600 });
    expect(await (await start({ connection_string })).load('absent')).toBeUndefined();
  });

  test('POSTGRES_ variables complete a connection string, and do not override it', async () => {
    vi.stubEnv('POSTGRES_SSLMODE', 'disable');
    vi.stubEnv('POSTGRES_DBNAME', 'elsewhere');
    vi.stubEnv('POSTGRES_DISABLE_DDL', 'no');
    expect(await usesTls(urlOf(''))).toBe(false);
    const connection_string = urlOf('').replace(/\/postgres\b/, '/');
    await expect(start({ connection_string })).rejects.toThrow('"elsewhere" does not exist');
  });

  test.each([
    [{ password: 'wrong' }, /PostgreSQL at 127.0.0.1:\d+: password authentication failed/],
    [{ dbname: 'template1', disable_ddl: true }, /"certmagic_data" does not exist/],
    [{ sslmode: 'maybe' }, /"maybe" is none of/],
    [{ connection_string: 'colour=blue' }, /unrecognized configuration parameter "colour"/],
    [{ connection_string: 'target_session_attrs=standby' }, /no server that takes writes/],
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

test.each([
  ['postgres://app@/db?host=/run/pg', { user: 'app', dbname: 'db', host: '/run/pg' }],
  [
    'postgresql://a:p@s:s@[::1]:1?x=1&x=2&y=',
    { user: 'a', password: 'p@s:s', host: '::1', port: '1', x: '1' },
  ],
  ['postgres://one:1,two/db', { host: 'one,two', port: '1,', dbname: 'db' }],
  ['postgres://%2Frun%2Fpg', { host: '/run/pg' }],
  ["a.b = c\\ d e='f'g=", { 'a.b': 'c d', e: 'f', g: '' }],
])('%s is read as libpq reads it', (text, parameters) => {
  expect(parseConnectionString(text)).toEqual(parameters);
});

test('a Caddyfile may have empty variables, unknown options and any boolean', async () => {
  const text = '{\n storage postgres {\n host\n port 1\n colour blue\n disable_ddl 1\n }\n}';
  const { json: config, warnings } = await adapterWith(plugin.modules).config(text);
  expect(config.storage).toEqual({ module: 'postgres', port: '1', disable_ddl: true });
  expect(JSON.stringify(warnings)).toContain('is no option of postgres');
});
