import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startServer } from '../../../../test/kit/index.ts';
import { refusalOf, siteOf } from '../../../../test/support/directives.ts';
import { MOST_KEYS, Zone } from './zone.ts';

const zone = (name, events, more = '', window = '1h') =>
  `zone ${name} {\nevents ${events}\nwindow ${window}\n${more}\n}`;
const limited = (...zones) => siteOf(`rate_limit {\n${zones.join('\n')}\n}\nrespond ok`);

async function statuses(server, ...targets) {
  const all = [];
  for (const target of targets) all.push((await server.send(target)).status);
  return all;
}

test('a zone lets through exactly what fits in every window', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom('a', 'b'), fc.nat(4000)), { size: 'medium' });
  const limits = fc.record({ events: fc.integer({ min: 1, max: 5 }), window: fc.nat(20_000) });
  const property = fc.property(limits, steps, (limit, requests) => {
    const [counts, passed] = [new Zone(), { a: [], b: [] }];
    let now = 0;
    for (const [key, pause] of requests) {
      now += pause;
      const recent = passed[key].filter((time) => time > now - limit.window);
      const wait = recent.length < limit.events ? 0 : recent[0] + limit.window - now;
      expect(counts.waitFor(key, limit, now)).toBe(wait);
      if (wait > 0) continue;
      counts.record(key, limit, now);
      passed[key].push(now);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('events on other servers count as if they had been here', () => {
  const times = fc.array(fc.nat(30), { maxLength: 8 }).map((all) => all.sort((a, b) => a - b));
  const property = fc.property(
    times,
    times,
    fc.integer({ min: 1, max: 8 }),
    (here, there, events) => {
      const [local, remote, limit] = [new Zone(), new Zone(), { events, window: 20 }];
      for (const time of here) local.record('k', limit, time);
      for (const time of there) remote.record('k', limit, time);
      const oldest = [...here, ...there].sort((a, b) => b - a)[events - 1] ?? -Infinity;
      expect(local.waitFor('k', limit, 30, remote.groupsOf('k', 30))).toBe(
        Math.max(oldest - 10, 0),
      );
    },
  );
  fc.assert(property, { seed: 2, numRuns: 500 });
});

test('a flood of keys fills a zone only to its bound, and old keys are forgotten', () => {
  const [counts, limit] = [new Zone(), { events: 1, window: 60_000 }];
  for (let i = 0; i < MOST_KEYS * 1.5; i++) counts.record(`key ${i}`, limit, 1);
  expect(counts.size).toBeLessThanOrEqual(MOST_KEYS);
  expect(counts.waitFor(`key ${MOST_KEYS}`, limit, 1)).toBe(60_000);
  counts.record('late', limit, 70_000);
  counts.sweep(70_000);
  expect(counts.size).toBe(1);
});

test('each key has its own count, and a refusal says when to come back', async () => {
  await using server = await startServer(limited(zone('z', 2, 'key {path}')));
  const long = `/${'x'.repeat(100)}`;
  expect(await statuses(server, '/a', '/a', '/b', '/a')).toEqual([200, 200, 200, 429]);
  expect(await statuses(server, `${long}1`, `${long}1`, `${long}2`)).toEqual([200, 200, 200]);
  const seconds = Number((await server.send('/a')).headers['retry-after']);
  expect(seconds).toBeGreaterThan(3500);
  expect(seconds).toBeLessThanOrEqual(3600);
});

test('jitter spreads Retry-After upwards', async () => {
  await using server = await startServer(limited(zone('z', 1), 'jitter 0.5', 'sweep_interval 1ms'));
  await server.send('/');
  const replies = await Promise.all(Array.from({ length: 30 }, () => server.send('/')));
  const seconds = replies.map(({ headers }) => Number(headers['retry-after']));
  expect(Math.min(...seconds)).toBeGreaterThan(3500);
  expect(Math.max(...seconds)).toBeLessThanOrEqual(5400);
  expect(Math.max(...seconds) - Math.min(...seconds)).toBeGreaterThan(300);
});

test('a prefix makes one key of a network, and leaves other keys alone', async () => {
  const keyed = zone('z', 1, 'key {query.k}\nipv4_prefix 24\nipv6_prefix 64');
  await using server = await startServer(limited(keyed));
  const seen = (...keys) => statuses(server, ...keys.map((key) => `/?k=${key}`));
  expect(await seen('10.0.0.1', '::ffff:10.0.0.2', '10.0.1.1')).toEqual([200, 429, 200]);
  expect(await seen('fd00::1', 'fd00::2:1', 'fd00:1::1', 'a', 'b')).toEqual([
    200, 429, 200, 200, 200,
  ]);
});

test('a request that one zone refuses counts in no other', async () => {
  await using server = await startServer(limited(zone('all', 3), zone('a', 1, 'match path /a')));
  const seen = await statuses(server, '/a', '/a', '/a', '/b', '/b', '/b');
  expect(seen).toEqual([200, 429, 429, 200, 200, 429]);
});

test('asking while refused does not put off the next turn', async () => {
  await using server = await startServer(limited(zone('z', 1, '', '200ms')));
  await server.send('/');
  await expect.poll(async () => (await server.send('/')).status).toBe(200);
});

test('counts outlive a reload, even one that changes the limit', async () => {
  await using server = await startServer(limited(zone('z', 2)));
  await statuses(server, '/', '/');
  await server.reload(limited(zone('z', 3)));
  expect(await statuses(server, '/', '/')).toEqual([200, 429]);
});

test.each([
  ['', 'needs a zone'],
  ['zone z {\nevents 1\n}', 'needs events and a window'],
  [`${zone('z', 1)}\n${zone('z', 2)}`, 'defined twice'],
  [zone('z', 1, '', '-1s'), 'above zero'],
  [`${zone('z', 1)}\njitter -1`, 'jitter'],
  [`${zone('z', 1)}\nsweep_interval -1s`, 'sweep_interval must be above zero'],
  [`${zone('z', 1)}\ndistributed {\nread_interval -1s\n}`, 'read_interval must be above zero'],
  [zone('z', 1, 'ipv4_prefix 33'), 'ipv4_prefix'],
  [zone('z', 1, 'keys a'), 'did you mean "key"?'],
])('rate_limit with %j is refused', async (block, message) => {
  expect(await refusalOf(`rate_limit {\n${block}\n}`)).toContain(message);
});
