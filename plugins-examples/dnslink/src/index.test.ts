import fc from 'fast-check';
import { startHandler } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { describeError } from '../../../sdk/index.ts';
import { backend } from '../../../test/support/backends.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { startKnot } from '../../../test/support/knot.ts';
import { startMemoryZone } from '../../../test/support/memory-zone.ts';
import { lacks } from '../../../test/support/tools.ts';
import { cached } from './cache.ts';
import plugin from './index.ts';
import { parseLink } from './link.ts';

const plugins = [plugin];
const gateway = (name) => backend((request, response) => response.end(`${name} ${request.url}`));

async function visit(handler, host, target = '/') {
  const { passed, text, request } = await handler.send(target, { headers: { Host: host } });
  return passed ? `next ${request.uri}` : text;
}

describe.skipIf(lacks('knotd'))('with Knot DNS', () => {
  const stack = new AsyncDisposableStack();
  let handler;
  beforeAll(async () => {
    const knot = stack.use(
      await startKnot('example.test', [
        '_dnslink.swarm TXT "dnslink=/swarm/abc"',
        '_dnslink.ipfs TXT "dnslink=/ipfs/Qm" "Parts/docs/"',
        '_dnslink.bare TXT "dnslink=/arweave/tx"',
        '_dnslink.alias CNAME _dnslink.swarm',
        '_dnslink.many TXT "v=spf1"',
        '_dnslink.many TXT "dnslink=/swarm/z"',
        '_dnslink.many TXT "dnslink=/hyper/a"',
        '_dnslink.many TXT "dnslink=/ipfs/m"',
        '_dnslink.other TXT "dnslink=/hyper/abc"',
        '_dnslink.climb TXT "dnslink=/ipfs/../api/v0"',
        '_dnslink.odd TXT "dnslink=/ipfs/%2e%2e/{env.HOME}?a#b"',
      ]),
    );
    const [one, two] = [stack.use(await gateway('one')), stack.use(await gateway('two'))];
    const directive = `dnslink {
      resolvers ${knot.server}
      proxies {
        /swarm /bzz ${one.address}
        /arweave / ${one.address}
        /ipfs http://${two.address} {
          header_up X-Linked yes
        }
      }
    }`;
    handler = stack.use(await startHandler(directive, { plugins }));
  });
  afterAll(() => stack.disposeAsync());

  test.each([
    ['swarm', '/', 'one /bzz/abc/'],
    ['SWARM', '/a%2Fb%20c/?d=/../e', 'one /bzz/abc/a%2Fb%20c/?d=/../e'],
    ['ipfs', '/a.css', 'two /ipfs/QmParts/docs/a.css'],
    ['bare', '/a', 'one /tx/a'],
    ['alias', '/a', 'one /bzz/abc/a'],
    ['many', '/', 'two /ipfs/m/'],
    ['odd', '/', 'two /ipfs/%252e%252e/%7Benv.HOME%7D%3Fa%23b/'],
    ['swarm', '/../../x?q', 'one /bzz/abc/x?q'],
    ['swarm', '/%2e%2e%2f%2e%2e/x', 'one /bzz/abc/x'],
    ['swarm', '/..\\x', 'one /bzz/abc/..%5Cx'],
    ['other', '/a', 'next /a'],
    ['climb', '/a', 'next /a'],
    ['absent', '/a', 'next /a'],
  ])('the host %s with %s gives "%s"', async (name, target, expected) => {
    expect(await visit(handler, `${name}.example.test:8080`, target)).toBe(expected);
  });

  test('a failed lookup is logged and passes on; an IP address is not looked up', async () => {
    for (const host of ['refused.test', '127.0.0.1', '[::1]']) {
      expect(await visit(handler, host)).toBe('next /');
    }
    const failed = handler.logs.filter(({ message }) => message === 'the lookup failed');
    expect(failed.map(({ fields }) => fields.host)).toEqual(['refused.test']);
  });
});

test('a record, or that there is none, is kept for cache_ttl', async () => {
  await using zone = await startMemoryZone();
  await using upstream = await gateway('one');
  const upstreams = { '/ipfs': upstream.address };
  const config = { handler: 'dnslink', upstreams, resolvers: [zone.server], cache_ttl: '5m' };
  await using handler = await startHandler(config, { plugins });
  using clock = vi.spyOn(Date, 'now');
  const seen = [];
  for (const minute of [0, 4, 6, 10, 12]) {
    clock.mockReturnValue(minute * 60_000);
    seen.push(await visit(handler, 'example.test'));
    zone.replace('_dnslink.example.test', 'TXT', [`dnslink=/ipfs/${minute}`]);
  }
  expect(seen).toEqual(['next /', 'next /', 'one /ipfs/4/', 'one /ipfs/4/', 'one /ipfs/10/']);
});

test("a record at the host itself counts too, and a replacement may be loose, as in Caddy's plugin", async () => {
  await using zone = await startMemoryZone();
  await using upstream = await gateway('one');
  zone.replace('old.example.test', 'TXT', ['v=spf1 -all', 'dnslink=/ipfs/a']);
  zone.replace('_dnslink.new.example.test', 'TXT', ['dnslink=/swarm/b']);
  const upstreams = { '/ipfs': upstream.address, '/swarm': upstream.address };
  const replacements = { '/ipfs': '', '/swarm': 'bzz', '/other': '/x' };
  const config = { handler: 'dnslink', upstreams, replacements, resolvers: [zone.server] };
  await using handler = await startHandler(config, { plugins });
  expect(await visit(handler, 'old.example.test')).toBe('one /ipfs/a/');
  expect(await visit(handler, 'new.example.test')).toBe('one /bzz/b/');
  expect(JSON.stringify(handler.logs)).toContain('/other has no upstream');
});

test('the cache shares a load among callers, and forgets the key that was used longest ago when full', async () => {
  const loaded = [];
  const find = cached(500, async (key) => (loaded.push(key), { expires: Infinity }));
  await Promise.all([find('a'), find('a')]);
  for (const key of ['b', 'a', 'c', 'a', 'b']) await find(key);
  expect(loaded).toEqual(['a', 'b', 'c', 'b']);
});

test('no record gives a path that a URL parser would change', () => {
  const piece = fc.oneof(
    fc.constantFrom('/', '.', '..', '%2e', '\\'),
    fc.string({ unit: 'binary' }),
    fc.string(),
  );
  const property = fc.property(fc.array(piece), (pieces) => {
    const path = parseLink(`dnslink=/ipfs/${pieces.join('')}`)?.path ?? '/';
    expect(new URL(`http://a/ipfs${path}`).pathname).toBe(`/ipfs${path}`);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('the Caddyfile gives maps by prefix', async () => {
  const text =
    'dnslink { ; cache_ttl 5m ; proxies { ; /swarm /bzz varnish:8080 ; /ipfs http://a ; } ; }';
  expect(await adapterWith(plugin.modules).handler(text)).toEqual({
    handler: 'dnslink',
    cache_ttl: 300e9,
    upstreams: { '/swarm': 'varnish:8080', '/ipfs': 'a:80' },
    replacements: { '/swarm': '/bzz' },
  });
});

const proxies = (lines) => `dnslink {\nproxies {\n${lines}\n}\n}`;

test.each([
  [proxies('/ipfs'), /expected <prefix> \[<replacement>\] <upstream>/],
  [proxies('ipfs a:1'), /expected <prefix>/],
  [proxies('/ipfs/ a:1'), /\/ipfs\//],
  [proxies('/ipfs /bzz'), /expected <prefix>/],
])('%j is refused', async (config, message) => {
  expect(await startHandler(config, { plugins }).catch(describeError)).toMatch(message);
});
