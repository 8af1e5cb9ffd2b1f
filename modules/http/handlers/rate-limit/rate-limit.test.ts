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

test('a flood of keys fills a zone only to its bound, and old keys are forgotten', () => {
  const [counts, limit] = [new Zone(), { events: 1, window: 60_000 }];
  for (let i = 0; i < MOST_KEYS * 1.5; i++) counts.record(`key ${i}`, limit, 1);
  expect(counts.size).toBeLessThanOrEqual(MOST_KEYS);
  expect(counts.waitFor(`key ${MOST_KEYS}`, limit, 1)).toBe(60_000);
  counts.record('late', limit, 70_000);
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
  [zone('z', 1, 'keys a'), 'did you mean "key"?'],
])('rate_limit with %j is refused', async (block, message) => {
  expect(await refusalOf(`rate_limit {\n${block}\n}`)).toContain(message);
});
