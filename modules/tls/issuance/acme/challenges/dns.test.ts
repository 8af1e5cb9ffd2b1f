import { readdir } from 'node:fs/promises';
import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import duckDnsPlugin from '../../../../../plugins-examples/dns-duckdns/src/index.ts';
import rfc2136Plugin from '../../../../../plugins-examples/dns-rfc2136/src/index.ts';
import { dnsResolver } from '../../../../../sdk/index.ts';
import { startServer } from '../../../../../test/kit/index.ts';
import { startDuckDns } from '../../../../../test/support/apis/duckdns.ts';
import { startIssuer } from '../../../../../test/support/issuers.ts';
import { startKnot } from '../../../../../test/support/knot.ts';
import { startMemoryZone } from '../../../../../test/support/memory-zone.ts';
import { startPebble } from '../../../../../test/support/pebble.ts';
import { lacks } from '../../../../../test/support/tools.ts';
import { waitForRecord } from './propagation.ts';

const ZONE = 'home.duckdns.org';

describe.skipIf(lacks('pebble', 'openssl'))('with Pebble and a zone in memory', () => {
  const stack = new AsyncDisposableStack();
  const alias = (name, data) => ({
    name: `${name}.${ZONE}`,
    type: 'CNAME',
    data: `${data}.${ZONE}`,
  });
  const aliases = [
    alias('_acme-challenge.away', 'hop'),
    alias('hop', 'proofs'),
    alias('*.wild', 'front'),
  ];
  let zone, pebble;
  beforeAll(async () => {
    zone = stack.use(await startMemoryZone(ZONE, aliases));
    pebble = stack.use(await startPebble({ dns: zone.server }));
  });
  afterAll(() => stack.disposeAsync());

  /** An issuer that takes the tls app's provider and resolvers, and lists what it appends. */
  async function open(dns = {}, { append = zone.provider.append, ...call } = {}) {
    const appended = [];
    const provider = {
      ...zone.provider,
      append: (...args) => append(...args).then(() => void appended.push(...args[1])),
    };
    const config = {
      ca: pebble.directory,
      trusted_roots_pem_files: [pebble.rootFile],
      challenges: { dns },
    };
    const options = {
      dns: { provider, resolvers: [zone.server] },
      plugins: [duckDnsPlugin],
      ...call,
    };
    return { ...(await startIssuer(stack, 'acme', config, options)), appended };
  }

  test.each([
    [
      'beside the name',
      `*.plain.${ZONE}`,
      { ttl: '90s' },
      { name: '_acme-challenge.plain', ttl: 90 },
    ],
    ['where its CNAME records lead', `away.${ZONE}`, {}, { name: 'proofs' }],
    [
      'at override_domain',
      `away.${ZONE}`,
      { override_domain: `proofs.${ZONE}.` },
      { name: 'proofs' },
    ],
    [
      'beside the name under a wildcard CNAME',
      `wild.${ZONE}`,
      {},
      { name: '_acme-challenge.wild' },
    ],
  ])('the record is set %s, and removed again', async (_, name, options, expected) => {
    const { issue, appended } = await open(options);
    expect((await issue(name)).certificate.subjectAltName).toBe(`DNS:${name}`);
    expect(appended).toMatchObject([expected]);
    expect(zone.records).toEqual(aliases);
  });

  test('a record that comes late is waited for, and one that never comes is an error', async () => {
    const late = async (...args) => void setTimeout(() => zone.provider.append(...args), 300);
    await (await open({}, { append: late })).issue(`late.${ZONE}`);
    const issueWith = async (propagation_timeout) =>
      (await open({ propagation_timeout }, { append: async () => {} })).issue(`never.${ZONE}`);
    await expect(issueWith('1ms')).rejects.toThrow(
      `the TXT record of _acme-challenge.never.${ZONE} has not appeared within 1ms`,
    );
    await expect(issueWith(-1)).rejects.toThrow(/No TXT records found/);
  });

  test('an order that is cancelled while its record is added still removes it, and holds no lock', async () => {
    const cancel = new AbortController();
    async function append(name, records, { signal }) {
      cancel.abort(new Error('cancelled'));
      signal.throwIfAborted();
      await zone.provider.append(name, records);
    }
    const { issue, appended, storage } = await open(
      { propagation_delay: '1h' },
      { append, signal: cancel.signal },
    );
    await expect(issue(`cancelled.${ZONE}`)).rejects.toThrow('cancelled');
    expect([appended.length, zone.records, await storage.list('locks')]).toEqual([1, aliases, []]);
  });

  test("stopping the server midway removes the record and releases the name's lock", async () => {
    await using server = await startServer(
      `stopped.${ZONE} {
        tls {
          issuer acme ${pebble.directory} {
            trusted_roots ${pebble.rootFile}
            dns memory
            resolvers ${zone.server}
            propagation_delay 1h
          }
        }
      }`,
      { plugins: [zone.plugin] },
    );
    await expect.poll(() => zone.at(`_acme-challenge.stopped.${ZONE}`)).toHaveLength(1);
    await server.host.stop();
    expect([zone.records, await readdir(`${server.dir}/data/locks`)]).toEqual([aliases, []]);
  });

  test('a name and its wildcard take turns where the host keeps one TXT record', async () => {
    const { access } = stack.use(await startDuckDns(zone));
    const { issue } = await open({
      provider: { name: 'duckdns', ...access },
      propagation_delay: '200ms',
    });
    const issued = await Promise.all([issue(ZONE), issue(`*.${ZONE}`)]);
    expect(issued.map(({ certificate }) => certificate.subjectAltName)).toEqual([
      `DNS:${ZONE}`,
      `DNS:*.${ZONE}`,
    ]);
  });
});

describe('without resolvers in the config', () => {
  const proof = { name: '_proof.example.test', type: 'TXT', data: 'proof' };
  const at = (name, type, data) => ({ name: `${name}example.test`, type, data });
  const server = (name, ...addresses) => [
    at('', 'NS', `${name}.example.test`),
    ...addresses.map((address) => at(`${name}.`, address.includes(':') ? 'AAAA' : 'A', address)),
  ];

  /** The zone's own server listens on 127.0.0.1, and nothing on the other loopback addresses. */
  async function look(cached, own) {
    await using cache = await startMemoryZone('example.test', cached);
    await using zone = await startMemoryZone('example.test', own);
    const resolver = await dnsResolver([cache.server]);
    const search = { resolver, trustsResolver: false, timeout: 0, port: zone.server.split(':')[1] };
    return await waitForRecord(proof, search).then(
      () => true,
      () => false,
    );
  }

  test("the zone's own name servers decide", async () => {
    expect(await look([...server('ns', '127.0.0.1'), proof], [])).toBe(false);
    expect(await look(server('ns', '127.0.0.1'), [proof])).toBe(true);
  });

  test('a name server or an address that does not answer has no say', async () => {
    expect(
      await look([...server('dead', '127.0.0.2'), ...server('ns', '127.0.0.1')], [proof]),
    ).toBe(true);
    expect(await look(server('ns', '127.0.0.2', '::ffff:127.0.0.1'), [proof])).toBe(true);
  });

  test('the resolver decides where no name server can be reached', async () => {
    expect(await look([...server('dead', '127.0.0.2'), proof], [])).toBe(true);
    expect(await look(server('dead', '127.0.0.2'), [proof])).toBe(false);
  });

  test('a wildcard CNAME is followed, as the CA will follow it', async () => {
    const cached = [
      ...server('ns', '127.0.0.1'),
      at('*.', 'CNAME', 'away.example.test'),
      at('away.', 'A', '127.0.0.1'),
    ];
    expect(await look(cached, [at('away.', 'TXT', 'proof')])).toBe(true);
    expect(await look(cached, [at('away.', 'TXT', 'other')])).toBe(false);
  });
});

test.skipIf(lacks('pebble', 'openssl', 'knotd'))(
  'a name and its wildcard are validated at once through Knot, and served',
  async () => {
    await using knot = await startKnot();
    await using pebble = await startPebble({ dns: knot.server });
    await using server = await startServer(
      `{
      acme_ca ${pebble.directory}
      acme_ca_root ${pebble.rootFile}
    }
    example.test:{$PORT}, *.example.test:{$PORT} {
      tls {
        dns rfc2136 {
          ${Object.entries(knot.access)
            .map((option) => option.join(' '))
            .join('\n')}
        }
        resolvers ${knot.server}
        propagation_delay 500ms
      }
      respond {host}
    }`,
      { plugins: [rfc2136Plugin] },
    );
    const tls = { ca: await pebble.root() };
    for (const host of ['example.test', 'any.example.test']) {
      await expect
        .poll(async () => (await server.send('/', { headers: { host }, tls })).text)
        .toBe(host);
    }
    expect(pebble.orders()).toBe(2);
    await expect(knot.resolver.resolveTxt('_acme-challenge.example.test')).rejects.toThrow(
      'ENOTFOUND',
    );
    expect(inspect(server.logs, { depth: 9 })).not.toContain(knot.access.key);
  },
);
