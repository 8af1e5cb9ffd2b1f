import { createSocket } from 'node:dgram';
import dns from 'node:dns/promises';
import { once } from 'node:events';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import packet from 'dns-packet';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { backend } from '../../test/support/backends.ts';
import { dial, findRoutes, NameResolver } from './index.ts';

/** What the files of /etc say in these tests, and the DNS servers that they stand for. */
const etc = { files: {}, servers: [] };
const { Resolver } = dns;

beforeEach(() => {
  etc.files = { 'resolv.conf': 'search .', 'nsswitch.conf': 'hosts: files dns' };
  etc.servers = [];
  for (const name of ['statSync', 'readFileSync']) {
    const real = fs[name];
    vi.spyOn(fs, name).mockImplementation((file, ...rest) => {
      if (!/^\/etc\/(hosts|resolv|nsswitch)/.test(file)) return real(file, ...rest);
      const text = etc.files[file.slice('/etc/'.length)] ?? '';
      return name === 'statSync' ? { ctimeMs: text } : text;
    });
  }
  vi.spyOn(dns, 'lookup').mockResolvedValue([{ address: '192.0.2.9' }]);
  dns.Resolver = class extends Resolver {
    constructor(options) {
      super(options);
      this.setServers(etc.servers);
    }
  };
  syncBuiltinESMExports();
});

afterEach(() => {
  vi.restoreAllMocks();
  dns.Resolver = Resolver;
  syncBuiltinESMExports();
});

/** The machine's DNS server. It never answers a question that `isSilent` picks. */
async function dnsServer(zone, isSilent = () => false) {
  const asked = [];
  const socket = createSocket('udp4').on('message', (bytes, from) => {
    const { id, questions } = packet.decode(bytes);
    const [{ name, type }] = questions;
    if (type !== 'AAAA') asked.push(name);
    if (isSilent(name, type)) return;
    const answers = (zone[name]?.[type] ?? []).map((data) => ({ name, type, data }));
    const flags = packet.RECURSION_AVAILABLE | (zone[name] ? 0 : 3);
    socket.send(
      packet.encode({ type: 'response', id, flags, questions, answers }),
      from.port,
      from.address,
    );
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  etc.servers = [`127.0.0.1:${socket.address().port}`];
  return asked;
}

const ONE = { A: ['127.0.0.1'] };
const { system } = NameResolver;

test.runIf(process.platform === 'linux')(
  'names without an answer delay no other, and none waits on the thread pool',
  async () => {
    const asked = await dnsServer({ 'up.test': ONE }, (name) => name.startsWith('down'));
    const resolver = new NameResolver({ timeout: 300 });
    let failed = 0;
    const stuck = [1, 1, 2, 3, 4, 5].map((n) =>
      resolver.addresses(`down${n}.test`).catch((error) => (failed++, error)),
    );
    expect(await resolver.addresses('up.test')).toEqual(['127.0.0.1']);
    expect([failed, asked.filter((name) => name === 'down1.test').length]).toEqual([0, 1]);
    expect(await stuck[0]).toMatchObject({
      fault: 'dns',
      message: 'cannot look up down1.test: the DNS server did not answer',
    });
    await Promise.all(stuck);
    expect(dns.lookup).not.toHaveBeenCalled();
  },
);

test('the hosts file comes first, also with servers of its own, and a change to it shows', async () => {
  await dnsServer({ 'app.test': ONE, pp: ONE });
  const resolver = new NameResolver({ servers: etc.servers });
  etc.files.hosts = '# 192.0.2.7 app.test\n192.0.2.1\tApp.Test app # pp\n2001:db8::1 app.test.';
  expect(await resolver.addresses('APP.test.')).toEqual(['192.0.2.1', '2001:db8::1']);
  expect(await resolver.addresses('app.test', 6)).toEqual(['2001:db8::1']);
  expect(await resolver.addresses('pp')).toEqual(['127.0.0.1']);
  etc.files.hosts = '';
  expect(await resolver.addresses('app.test')).toEqual(['127.0.0.1']);
});

test.for([
  ['search a.test b.test', 'app', ['app.a.test', 'app.b.test']],
  ['search b.test\ndomain a.test', 'app', ['app.a.test', 'app']],
  ['search test', 'app.b', ['app.b', 'app.b.test']],
  ['search a.test test\noptions ndots:5', 'app.b', ['app.b.a.test', 'app.b.test']],
  ['search b.test', 'app.', ['app']],
])('with %j, %s is looked up as %j', async ([conf, name, questions]) => {
  const asked = await dnsServer({ 'app.b.test': ONE, app: ONE });
  etc.files['resolv.conf'] = conf;
  expect(await new NameResolver({ servers: etc.servers }).addresses(name)).toEqual(['127.0.0.1']);
  expect(asked).toEqual(questions);
});

test('services are found under the search domains too', async () => {
  await dnsServer({ '_a._tcp.app.test': { SRV: [{ target: 'app.test', port: 81 }] } });
  etc.files['resolv.conf'] = 'search test';
  expect(await system.services('_a._tcp.app')).toMatchObject([{ name: 'app.test', port: 81 }]);
});

test.runIf(process.platform === 'linux')(
  'the C library is asked only if it has sources besides DNS',
  async () => {
    await dnsServer({});
    await expect(system.addresses('nas.local')).rejects.toThrow('there is no such name');
    etc.files['nsswitch.conf'] = 'hosts: files mdns4_minimal [NOTFOUND=return] dns';
    expect(await system.addresses('nas.local')).toEqual(['192.0.2.9']);
  },
);

test('a server that never answers about IPv6 does not keep IPv4 from being dialled', async () => {
  await dnsServer({ 'app.test': ONE }, (_, type) => type === 'AAAA');
  await using peer = await backend(() => {});
  const resolver = new NameResolver({ servers: etc.servers, timeout: 60_000 });
  etc.files['resolv.conf'] = 'search absent.test test';
  const socket = await dial({ network: 'tcp', host: 'app', port: peer.port }, { resolver });
  expect(socket.remotePort).toBe(peer.port);
  socket.destroy();
});

test('among too many look-ups the oldest give way, so that new ones are still answered', async () => {
  await dnsServer({ 'up.test': ONE }, (name) => name.startsWith('down'));
  const ask = (name, timeout) =>
    new NameResolver({ servers: etc.servers, timeout }).addresses(name, 4).catch(String);
  const oldest = ask('down.test', 3_600_000);
  const others = Array.from({ length: 511 }, (_, n) => ask(`down${n}.test`, 500));
  expect(await ask('up.test', 1000)).toEqual(['127.0.0.1']);
  expect(await Promise.race([oldest, others[0].then(() => 'later')])).toMatch('did not answer');
  await Promise.all(others);
});

test('a dial that runs out of time says that DNS was the cause, and an abort gives its reason', async () => {
  await dnsServer({}, () => true);
  const resolver = new NameResolver({ servers: etc.servers, timeout: 100 });
  const address = { network: 'tcp', host: 'app.test', port: 1 };
  await expect(dial(address, { resolver, timeout: 20 })).rejects.toThrow('no answer from DNS');
  const stop = new AbortController();
  const dialing = dial(address, { resolver, signal: stop.signal });
  stop.abort('enough');
  await expect(dialing).rejects.toBe('enough');
});

test('IP versions take turns, and an address to connect from picks the version', async () => {
  etc.files.hosts = '192.0.2.1 app\n192.0.2.2 app\n2001:db8::1 app';
  const hosts = async (options) =>
    (await findRoutes({ network: 'tcp', host: 'app', port: 1 }, options)).map(({ host }) => host);
  expect(await hosts()).toEqual(['192.0.2.1', '2001:db8::1', '192.0.2.2']);
  expect(await hosts({ prefer: 6 })).toEqual(['2001:db8::1', '192.0.2.1', '192.0.2.2']);
  expect(await hosts({ from: [{ host: '::1', port: 0 }] })).toEqual(['2001:db8::1']);
  await expect(hosts({ family: 4, from: [{ host: '::1', port: 0 }] })).rejects.toThrow(
    'IP version',
  );
});
