import { startServer } from 'tsddy/testing';
import { expect, test, vi } from 'vitest';
import { describeError } from '../../../sdk/index.ts';
import { logged } from '../../../test/support/backends.ts';
import { startMemoryZone } from '../../../test/support/memory-zone.ts';
import { pluginOf } from '../../../test/support/sites.ts';
import { addressFilter } from './addresses.ts';
import plugin from './index.ts';

const record = (label, type, data) => ({ name: `${label}.example.test`, type, data });

/** A zone in memory, and a server that keeps it at `machine.addresses`. */
async function keeping(lines, { records = [], sites = '', prepare = () => {} } = {}) {
  await using stack = new AsyncDisposableStack();
  const zone = stack.use(await startMemoryZone('example.test', records));
  const writes = vi.spyOn(zone.provider, 'set');
  prepare(zone.provider);
  const machine = { addresses: ['192.0.2.1'] };
  const source = pluginOf({
    'dynamic_dns.ip_sources.tested': () => ({ addresses: async () => machine.addresses }),
  });
  const block = `provider memory ; check_interval 5ms ; ${lines} ; ip_source tested`;
  const config = `{ ; dynamic_dns { ; ${block} ; } ; } ; ${sites}`.replaceAll(' ; ', '\n');
  const server = stack.use(await startServer(config, { plugins: [plugin, zone.plugin, source] }));
  const checks = () => logged(server, 'debug').filter((each) => each === 'checked').length;
  return Object.assign(stack.move(), {
    zone,
    server,
    machine,
    writes,
    reload: () => server.reload(config),
    /** The records, once two more checks have run from start to end. */
    async settled() {
      const before = checks();
      await expect.poll(checks).toBeGreaterThan(before + 2);
      return zone.records
        .map(({ name, data }) => `${name.replace('.example.test', '')} ${data}`)
        .sort();
    },
  });
}

const names = (labels) => `domains { ; example.test ${labels} ; }`;

test("the Caddyfile gives the JSON of Caddy's plugin", async () => {
  await using kept = await keeping(names(''));
  const text = `{
    dynamic_dns {
      provider memory
      domains {\nexample.com @ www\nexample.net\n}
      ip_source upnp
      ip_source simple_http http://localhost
      ip_source interface eth0
      check_interval 5m
      versions ipv4
      include 192.0.2.0/24
      ttl 1h
      update_only
    }
  }`;
  expect(
    (await kept.server.host.adapt('caddyfile', text, 'Caddyfile')).json.apps.dynamic_dns,
  ).toEqual({
    dns_provider: { name: 'memory' },
    domains: { 'example.com': ['@', 'www'], 'example.net': [] },
    ip_sources: [
      { source: 'upnp' },
      { source: 'simple_http', endpoints: ['http://localhost'] },
      { source: 'interface', name: 'eth0' },
    ],
    check_interval: 300e9,
    versions: { ipv4: true, ipv6: false },
    include: ['192.0.2.0/24'],
    ttl: 3600e9,
    update_only: true,
  });
});

test('records follow the address, and only those that differ are written', async () => {
  const records = [record('same', 'A', '192.0.2.1'), record('same', 'AAAA', '2001:DB8:0::1')];
  await using kept = await keeping(names('same WWW'), { records });
  expect(await kept.settled()).toContain('www 192.0.2.1');
  await kept.reload();
  await kept.settled();
  expect(kept.writes).toHaveBeenCalledTimes(1);

  kept.machine.addresses = ['192.0.2.2', '2001:db8::1'];
  expect(await kept.settled()).toEqual([
    'same 192.0.2.2',
    'same 2001:DB8:0::1',
    'www 192.0.2.2',
    'www 2001:db8::1',
  ]);
  expect(kept.writes).toHaveBeenCalledTimes(4);

  kept.zone.replace('www.example.test', 'A', ['192.0.2.2', '192.0.2.99']);
  expect(await kept.settled()).not.toContain('www 192.0.2.99');
});

test('a record that someone has deleted is written again', async () => {
  await using kept = await keeping(names('www'));
  await kept.settled();
  kept.zone.replace('www.example.test', 'A', []);
  expect(await kept.settled()).toEqual(['www 192.0.2.1']);
});

test('a name that the host does not list is written only when the address changes', async () => {
  const prepare = (provider) => vi.spyOn(provider, 'get').mockResolvedValue([]);
  await using kept = await keeping(names('www'), { prepare });
  await kept.settled();
  await kept.reload();
  await kept.settled();
  kept.machine.addresses = ['192.0.2.2'];
  expect(await kept.settled()).toEqual(['www 192.0.2.2']);
  expect(kept.writes).toHaveBeenCalledTimes(2);
});

test('dynamic_domains adds the sites in the zone, and leaves its apex and an alias alone', async () => {
  const hosts = [
    'Blog.example.test',
    '*.apps.example.test',
    'bücher.example.test',
    'alias.example.test',
    'notexample.test',
    '127.0.0.1',
  ];
  const sites = `${hosts.map((host) => `http://${host}`).join(' ')} { ; respond ok ; }`;
  const records = [record('alias', 'CNAME', 'elsewhere.test.')];
  await using kept = await keeping(`${names('')} ; dynamic_domains`, { sites, records });
  expect(await kept.settled()).toEqual([
    '*.apps 192.0.2.1',
    'alias elsewhere.test.',
    'blog 192.0.2.1',
    'xn--bcher-kva 192.0.2.1',
  ]);
});

test.each([
  ['ip_source static ; include', ['new 192.0.2.1', 'old 192.0.2.1']],
  ['update_only', ['old 192.0.2.1']],
  [
    'versions ipv6 ; ip_source static 192.0.2.7 2001:db8::7',
    ['new 2001:db8::7', 'old 192.0.2.9', 'old 2001:db8::7'],
  ],
  ['ip_source interface absent0 ; ip_source static 192.0.2.7', ['new 192.0.2.7', 'old 192.0.2.7']],
  ['ip_source static 10.0.0.1 ; exclude 10.0.0.0/8', ['new 192.0.2.1', 'old 192.0.2.1']],
])('with %s the zone becomes %j', async (lines, expected) => {
  const records = [record('old', 'A', '192.0.2.9')];
  await using kept = await keeping(`${names('old new')} ; ${lines}`, { records });
  expect(await kept.settled()).toEqual(expected);
});

test.each([
  ['', ['example.test 192.0.2.1']],
  ['www.example.test.', ['www 192.0.2.1']],
])('the names "%s" give %j', async (labels, expected) => {
  await using kept = await keeping(names(labels));
  expect(await kept.settled()).toEqual(expected);
});

test.each([
  [{ domains: { 'example.test': null } }, 'a zone alone is taken to mean'],
  [{}, 'there are no domains'],
])("the JSON %j of Caddy's plugin loads, with a warning", async (more, warning) => {
  await using zone = await startMemoryZone();
  const ip_sources = [{ source: 'static', ips: ['192.0.2.1'] }];
  const dynamic_dns = { dns_provider: { name: 'memory' }, ip_sources, versions: {}, ...more };
  await using server = await startServer(
    { apps: { dynamic_dns } },
    { plugins: [plugin, zone.plugin] },
  );
  expect(JSON.stringify(server.logs)).toContain(warning);
});

test('without an address the records stay', async () => {
  await using kept = await keeping(names('www'));
  await kept.settled();
  kept.machine.addresses = ['<html>'];
  await expect.poll(() => logged(kept.server, 'error')).toContain('the check failed');
  expect(kept.zone.records).toMatchObject([{ data: '192.0.2.1' }]);
});

test('a zone that cannot be read is written once, also over a reload', async () => {
  const prepare = (provider) => (provider.get = () => Promise.reject(new Error('refused')));
  await using kept = await keeping(names('www'), { prepare });
  await kept.settled();
  await kept.reload();
  expect(await kept.settled()).toEqual(['www 192.0.2.1']);
  expect(kept.writes).toHaveBeenCalledTimes(1);
});

test('a failed write holds up no other name, and is tried again', async () => {
  const prepare = (provider) => provider.set.mockRejectedValueOnce(new Error('busy'));
  await using kept = await keeping(names('a b'), { prepare });
  expect(await kept.settled()).toEqual(['a 192.0.2.1', 'b 192.0.2.1']);
  expect(kept.writes.mock.calls.map(([, [{ name }]]) => name)).toEqual(['a', 'b', 'a']);
});

test.each([
  [['10.0.0.0/8'], ['10.1.0.0/16'], ['10.0.0.1']],
  [['10.1.0.0/16'], ['10.0.0.0/8'], ['10.1.0.1']],
  [[], ['10.1.0.1'], ['10.0.0.1', '192.0.2.1']],
])('include %j and exclude %j leave %j', (include, exclude, expected) => {
  const wants = addressFilter([4], include, exclude);
  expect(['10.0.0.1', '10.1.0.1', '192.0.2.1', '::1'].filter((each) => wants(each))).toEqual(
    expected,
  );
});

test.each([
  [names('a.other.test.'), /not a name within example.test/],
  [names('a/b'), /"a\/b" is not a name/],
  [`${names('')} ; versions ipv5`, /neither ipv4 nor ipv6/],
  [`${names('')} ; include 10.0.0.0/100`, /not an IP address or CIDR range/],
  [`${names('')} ; ttl -1s`, /ttl cannot be negative/],
  [`${names('')} ; ip_source static home`, /"home" is not an IP address/],
  [`${names('')} ; ip_source simple_http localhost`, /not a URL/],
])('%s is refused', async (lines, message) => {
  expect(await keeping(lines).catch(describeError)).toMatch(message);
});
