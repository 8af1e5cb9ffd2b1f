import { once } from 'node:events';
import net from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { formatOf } from '../../../test/support/caddyfile.ts';
import { startMariadb } from '../../../test/support/mariadb.ts';
import { pluginWorkspace } from '../../../test/support/plugin-binary.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const { config, refusal } = formatOf(plugin);

const reply = (body) => ({ handle: [{ handler: 'static_response', body }] });
const apps = (port, routes) => ({
  http: { servers: { srv0: { listen: [`127.0.0.1:${port}`], routes } } },
});
const ROUTES = 'config.apps.http.servers.srv0.routes';

describe.skipIf(lacks('mariadbd', 'mariadb', 'openssl'))('with MariaDB', () => {
  let db;
  const dsn = (query = '') => `tsddy:${db.password}@tcp(127.0.0.1:${db.port})/site${query}`;
  const literal = (value) =>
    `CONVERT(X'${Buffer.from(typeof value === 'string' ? value : JSON.stringify(value, null, 1)).toString('hex')}' USING utf8mb4)`;
  const insert = (prefix, rows) =>
    db.sql(
      `INSERT INTO site.${prefix}_CONFIG (\`key\`, value, enable) VALUES ${rows.map(([key, value, enable = 1]) => `('${key}', ${literal(value)}, ${enable})`)}`,
    );
  /** A table with the columns of Caddy's module, and the settings for it. */
  async function table(prefix, rows) {
    await db.sql(`CREATE TABLE site.${prefix}_CONFIG (id bigint AUTO_INCREMENT PRIMARY KEY, \`key\` char(255), value longtext,
      enable tinyint(1), created timestamp NULL DEFAULT CURRENT_TIMESTAMP) CHARSET=utf8mb4`);
    await insert(prefix, rows);
    return JSON.stringify({ dsn: dsn('?charset=utf8mb4'), tableNamePrefix: prefix });
  }
  beforeAll(async () => void (db = await startMariadb()));
  afterAll(() => db?.stop());

  test('the newest enabled rows make the config', async () => {
    const { json, warnings } = await config(
      await table('whole', [
        ['config', { apps: { old: {} } }],
        [
          'config',
          {
            admin: { config: { persist: false } },
            storage: { module: 'file_system', root: '/x' },
            apps: { pki: {}, http: { http_port: 1 } },
          },
        ],
        ['config', 'disabled', 0],
        ['config.admin', { disabled: true }],
        ['config.storage', { module: 'memory' }],
        ['config.apps', apps(80, [reply('first')])],
        [ROUTES, reply('older')],
        [ROUTES, reply('newer 😀')],
        ['config.aps', {}],
        [ROUTES.replace('srv0', 'srv1'), reply('lost')],
      ]),
    );
    expect(json).toEqual({
      admin: {
        disabled: true,
        config: {
          persist: false,
          load: expect.objectContaining({ module: 'mysql' }),
          load_delay: '100s',
        },
      },
      storage: { module: 'memory' },
      apps: { pki: {}, ...apps(80, ['first', 'newer 😀', 'older'].map(reply)) },
    });
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringContaining('there is no server srv1'),
      expect.stringContaining('did you mean "config.apps"?'),
    ]);
  });

  test('a mistake is reported with its row and the line in it', async () => {
    const base = ['config', { apps: apps(80, [reply('a')]) }];
    expect(await refusal(await table('syntax', [base, [ROUTES, '{\n"handle": [\n}']]))).toContain(
      `syntax_CONFIG[id=2, key=${ROUTES}]:3: not valid JSON`,
    );
    expect(await refusal(await table('value', [base, [ROUTES, reply(5)]]))).toContain(
      `value_CONFIG[id=2, key=${ROUTES}]:5: `,
    );
    expect(
      await refusal(await table('part', [base, ['config.apps', { tls: { nothing: 1 } }]])),
    ).toContain('[id=2, key=config.apps]:3: ');
  });

  test('it connects on a socket and with TLS, and never shows the password', async () => {
    const outcome = (text, tableNamePrefix) =>
      refusal(JSON.stringify({ dsn: text, tableNamePrefix }));
    expect(await outcome(`tsddy:${db.password}@unix(${db.socket})/site`)).toBe('accepted');
    expect(await outcome(dsn('?tls=skip-verify'), 'a`; DROP DATABASE site; --')).toBe('accepted');
    expect(await outcome(dsn('?tls=true'))).toMatch(/self.signed certificate/);
    expect(await outcome(dsn().replace('p@ss', 'hush'))).toMatch(/^(?!.*hush).*Access denied/s);
  });

  test('a server follows the table, and keeps its config through bad rows and an outage', async () => {
    const settings = `{ "DSN": "{env.DSN}", "refreshInterval": 0.05 /* seconds */ }`;
    await using space = await pluginWorkspace({ 'mysql.json': settings }, { env: { DSN: dsn() } });
    const flags = ['--adapter', 'mysql', '--config', 'mysql.json'];
    const env = { TSDDY_ADMIN: await space.fill('127.0.0.1:{$PORT_ADMIN}') };
    const tables = () => db.sql("SHOW TABLES FROM site LIKE 'CADDY%'");
    const change = (key, value) =>
      db.sql(`UPDATE site.CADDY_CONFIG SET value = ${literal(value)} WHERE \`key\` = '${key}'`);
    const served = async () => (await space.send('/')).text;
    expect((await space.run(['validate', ...flags])).status).toBe(0);
    expect(await tables()).toBe('');

    const running = space.start(['run', ...flags], { env });
    await expect.poll(tables).toContain('CADDY_CONFIG');
    await insert('CADDY', [
      ['config.apps', apps(space.port)],
      [ROUTES, reply('one')],
    ]);
    await expect.poll(served).toBe('one');
    await change(ROUTES, reply('two'));
    await expect.poll(served).toBe('two');

    for (const [accident, message] of [
      [() => change(ROUTES, '{ broken'), 'not valid JSON'],
      [() => change(ROUTES, { handle: [{ handler: 'nothing' }] }), 'http.handlers.nothing'],
      [() => db.sql('UPDATE site.CADDY_CONFIG SET enable = 0'), 'the config is empty'],
      [db.shutDown, 'cannot read CADDY_CONFIG'],
    ]) {
      await accident();
      await expect.poll(() => running.stderr).toContain(message);
      expect(await served()).toBe('two');
    }
    await db.start();
    await change(ROUTES, reply('three'));
    await insert('CADDY', [['version', '1']]);
    await db.sql('UPDATE site.CADDY_CONFIG SET enable = 1');
    await expect.poll(served).toBe('three');

    const connections = async () =>
      Number((await db.sql("SHOW GLOBAL STATUS LIKE 'Connections'")).match(/\d+\n$/));
    await change(ROUTES, reply('four'));
    const before = await connections();
    await expect.poll(connections, { interval: 200 }).toBeGreaterThan(before + 8);
    expect(await served()).toBe('three');
    await change('version', '2');
    await expect.poll(served).toBe('four');

    expect((await space.run(['reload', '--force', ...flags], { env })).status).toBe(0);
    await change(ROUTES, reply('five'));
    await change('version', '3');
    await expect.poll(served).toBe('five');
    expect(running.stderr).not.toContain(db.password);
  });
});

test('a database that does not answer is given up on', async () => {
  await using silent = net.createServer((socket) => socket.on('error', () => {}).resume());
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  const dsn = `a:b@tcp(127.0.0.1:${silent.address().port})/c?timeout=100ms`;
  expect(await refusal(JSON.stringify({ dsn }))).toMatch(/cannot read CADDY_CONFIG.*ETIMEDOUT/);
});

test.for([
  ['{}', 'have no "dsn"'],
  ['{\n"dsn": "a:hush@tcp(127.0.0.1:1)"}', 'config.mysql:2: the dsn names no database'],
  ['{"dsn": "mysql://a:hush@127.0.0.1:1/c"}', 'no address that is understood'],
  [
    '{"dsn": "a:hush@tcp(127.0.0.1:1)/c?allowAllFiles=true"}',
    'allowAllFiles of the dsn is not supported',
  ],
  ['{"dsn": "a:hush@tcp(127.0.0.1:1)/c", "refreshInterval": 0}', 'a number of seconds'],
  ['{"dsn": "a:hush@tcp(127.0.0.1:1)/c", "tablePrefix": ""}', 'unknown setting "tablePrefix"'],
  ['{"dsn": "a:hush@tcp(127.0.0.1:1)/c" "a": 1}', 'config.mysql:1: not valid JSON'],
])('the settings %j are refused', async ([text, message]) => {
  const printed = await refusal(text);
  expect(printed).toContain(message);
  expect(printed).not.toContain('hush');
});
