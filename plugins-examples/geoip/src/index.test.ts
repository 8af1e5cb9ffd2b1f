import { readFileSync } from 'node:fs';
import { rename, rm, writeFile } from 'node:fs/promises';
import { startServer } from 'tsddy/testing';
import { expect, test } from 'vitest';
import { describeError } from '../../../sdk/index.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { mmdb } from '../../../test/support/mmdb.ts';
import { pluginWorkspace } from '../../../test/support/plugin-binary.ts';
import plugin from './index.ts';

const place = (iso_code, regions, more = {}) => ({
  country: { iso_code },
  subdivisions: regions.map((each) => ({ iso_code: each })),
  ...more,
});
const IPV4 = {
  '192.0.2.0/25': place('US', ['TX'], { location: { metro_code: 623 } }),
  '192.0.2.128/25': place('US', ['NY'], { autonomous_system_number: 64496 }),
  '198.51.100.0/24': place('GB', ['ENG', 'WBK']),
};
const WORLD = { ...IPV4, '2001:db8::/32': { country: { iso_code: 'IT' } } };
const CLIENTS = {
  texas: '192.0.2.127',
  york: '192.0.2.128',
  berkshire: '::ffff:198.51.100.7',
  italy: '2001:db8::1',
  nowhere: '203.0.113.1',
};

const caddyfile = (lists, globals = '') => `{
  ${globals}
  servers {
    trusted_proxies static 127.0.0.1
  }
}
:{$PORT} {
  bind 127.0.0.1
  @here maxmind_geolocation {
    db_path {$DIR}/geo.mmdb
    ${lists.replaceAll(' ; ', '\n')}
  }
  respond @here yes
}`;
const start = (lists, file = mmdb(WORLD)) =>
  startServer(caddyfile(lists), { plugins: [plugin], files: { 'geo.mmdb': file } });

async function matching(server) {
  const names = [];
  for (const [name, ip] of Object.entries(CLIENTS)) {
    const { status, text } = await server.send('/', { headers: { 'X-Forwarded-For': ip } });
    expect(status).toBe(200);
    if (text === 'yes') names.push(name);
  }
  return names.join(' ');
}

test.each([
  ['allow_countries IT GB', 'berkshire italy'],
  ['deny_countries us UNK', 'berkshire italy'],
  ['allow_countries UNK', 'nowhere'],
  ['allow_countries US ; deny_subdivisions NY', 'texas'],
  ['allow_subdivisions WBK', 'berkshire'],
  ['deny_subdivisions ENG UNK', 'texas york'],
  ['allow_countries US ; deny_metro_codes 623', 'york'],
  ['deny_metro_codes UNK', 'texas'],
  ['allow_asn AS64496', 'york'],
  ['deny_asn 64496', 'texas berkshire italy nowhere'],
  ['allow_countries IT ; GB ; allow_countries US deny_asn 64496', 'texas berkshire italy'],
])('%s matches %s', async (lists, names) => {
  await using server = await start(lists);
  expect(await matching(server)).toBe(names);
  expect(server.logs.filter(({ message }) => /UNK|no client|effect/.test(message))).toEqual([]);
});

test.each([28, 32])('records of %i bits reach beyond 16 MiB', async (recordSize) => {
  await using server = await start(
    'allow_countries US',
    mmdb(WORLD, { recordSize, padding: 2 ** 24 }),
  );
  expect(await matching(server)).toBe('texas york');
});

test('an IPv6 client is unknown to a database of IPv4, whatever its first bits', async () => {
  const records = { ...IPV4, '32.1.0.0/16': place('FR', []) };
  await using server = await start('allow_countries UNK GB', mmdb(records, { version: 4 }));
  expect(await matching(server)).toBe('berkshire italy nowhere');
});

test.each([
  ['allow_countries IT ; deny_countries US', 'allow_countries has no effect beside deny_countries'],
  ['deny_countries UK', '"UK" in deny_countries is not a code such as GB'],
  ['deny_countries RU,CN', '"RU,CN" in deny_countries is not a code'],
  ['deny_asn 1', 'a GeoLite2-Country database has no data for deny_asn'],
])('%s gives a warning', async (lists, warning) => {
  await using server = await start(lists, mmdb(WORLD, { type: 'GeoLite2-Country' }));
  expect(server.logs.map(({ message }) => message)).toContainEqual(
    expect.stringContaining(warning),
  );
});

test("the Caddyfile gives the original's JSON, and a mistyped option is no country", async () => {
  const adapter = adapterWith(plugin.modules);
  const site = (lines) => `@a maxmind_geolocation { ; ${lines} ; } ; respond @a 403`;
  const [{ match }] = await adapter.routes(site('db_path "a b.mmdb" ; deny_asn 64496 UNK'));
  expect(match).toEqual([
    { maxmind_geolocation: { db_path: 'a b.mmdb', deny_asn: ['64496', 'UNK'] } },
  ]);
  await expect(
    adapter.routes(site('db_path a ; deny_asn 1 ; deny_country RU')),
  ).rejects.toMatchObject({ hint: 'did you mean "deny_countries"?' });
  await expect(adapter.routes(site('deny_asn 1'))).rejects.toThrow('needs the db_path');
});

const whole = mmdb(WORLD);
const records = whole.indexOf('country') - 2;
test.each([
  ['empty', Buffer.alloc(0), 'not a MaxMind database'],
  ['cut short', whole.subarray(0, 900), 'only a part of one'],
  ['cut in its metadata', whole.subarray(0, -20), 'its metadata is damaged'],
  ['missing its start', whole.subarray(60), 'not of the size that it declares'],
  ['zeroed in its tree', Buffer.from(whole).fill(0, 60, 120), 'node 10 of its search tree'],
  ['zeroed in its records', Buffer.from(whole).fill(0, records, records + 99), 'leads nowhere'],
])('a database that is %s is refused', async (_, file, reason) => {
  const refusal = await start('allow_countries US', file).catch(describeError);
  expect(refusal).toMatch(/Caddyfile:\d+: cannot use the database \S+geo\.mmdb/);
  expect(refusal).toContain(reason);
});

test('the workers of a binary follow the file, keep the last good one, and free it', async () => {
  await using space = await pluginWorkspace({
    Caddyfile: caddyfile('allow_countries IT', 'workers 2\nadmin 127.0.0.1:{$PORT_ADMIN}'),
    'geo.mmdb': mmdb(WORLD, { recordSize: 28, padding: 150e6 }),
  });
  const file = `${space.dir}/geo.mmdb`;
  const server = await space.serve();
  const errors = () => server.logs().filter(({ level }) => level === 'error');
  const seen = async () => [...new Set(await Promise.all([1, 2, 3, 4].map(() => matching(space))))];
  expect(await seen()).toEqual(['italy']);

  await writeFile(file, whole.subarray(0, 500));
  await expect.poll(errors).toMatchObject([{ path: file, error: expect.stringMatching(/a part/) }]);
  await rm(file);
  expect((await space.run(['reload', '--force'])).status).toBe(0);
  expect(await seen()).toEqual(['italy']);

  const kilobytes = () =>
    Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'))[1]);
  const before = kilobytes();
  await writeFile(`${file}.new`, mmdb({ '203.0.113.0/24': place('IT', []) }));
  await rename(`${file}.new`, file);
  await expect.poll(seen).toEqual(['nowhere']);
  expect(errors()).toHaveLength(2);
  await expect.poll(() => before - kilobytes()).toBeGreaterThan(110e3);
});
