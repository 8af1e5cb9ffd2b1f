import { describe, expect, test } from 'vitest';
import { startServer } from '../../test/kit/index.ts';
import { pluginOf, respond, site } from '../../test/support/sites.ts';
import { expose } from './exposition.ts';

const plugins = [
  pluginOf({ 'http.handlers.broken': () => ({ handle: () => Promise.reject(new Error('no')) }) }),
];
const on = (host, handler) => ({ match: [{ host: [host] }], handle: [handler] });
const routes = [
  on('metrics.test', { handler: 'metrics' }),
  on('broken.test', { handler: 'broken' }),
  { handle: [{ handler: 'subroute', routes: [{ handle: [respond('hello')] }] }] },
];
const serve = (metrics) =>
  startServer(site(routes, { automatic_https: { disable: true } }, { metrics }), { plugins });
const scrape = async (server, headers) =>
  (await server.send('/', { headers: { Host: 'metrics.test', ...headers } })).text;

test("a request is counted once, under Caddy's names, for the handler that answered", async () => {
  await using server = await serve({});
  await server.send('/');
  await server.send('/', { method: 'PROPFIND' });
  await server.send('/', { headers: { Host: 'broken.test' } });
  const answered = 'code="200",handler="static_response",method="GET",server="main"';
  await expect
    .poll(async () => (await scrape(server)).split('\n'))
    .toEqual(
      expect.arrayContaining([
        'caddy_http_requests_total{handler="static_response",server="main"} 2',
        'caddy_http_requests_in_flight{handler="metrics",server="main"} 1',
        'caddy_http_requests_in_flight{handler="subroute",server="main"} 0',
        'caddy_http_request_errors_total{handler="broken",server="main"} 1',
        `caddy_http_response_size_bytes_sum{${answered}} 5`,
        `caddy_http_response_size_bytes_bucket{${answered},le="1.048576e+06"} 1`,
        `caddy_http_response_duration_seconds_count{${answered}} 1`,
        `caddy_http_request_duration_seconds_count{${answered.replace('GET', 'OTHER')}} 1`,
        'caddy_config_last_reload_successful 1',
        expect.stringMatching(/^process_resident_memory_bytes \d+$/),
      ]),
    );
});

test('per_host labels the hosts of the config, and no others that clients make up', async () => {
  await using server = await serve({ per_host: true });
  for (const Host of ['BROKEN.test:80', 'made-up.test'])
    await server.send('/', { headers: { Host } });
  const hosts = new Set((await scrape(server)).match(/(?<=host=")[^"]*/g));
  expect(hosts).toEqual(new Set(['broken.test', 'metrics.test', '_other']));
});

test('without the option no request is counted, and OpenMetrics is given when asked for', async () => {
  await using server = await serve(undefined);
  await server.send('/');
  const text = await scrape(server, { Accept: 'application/openmetrics-text' });
  expect(text).toMatch(/# TYPE process_cpu_seconds counter\n.*# EOF\n$/s);
  expect(text).not.toContain('caddy_http_');
});

test('a label value stays one value', () => {
  const series = [{ labels: ['a"\\\nb'], value: 1 }];
  const lines = expose([{ name: 'm', help: 'H.', type: 'gauge', labels: ['l'], series }], false);
  expect([...lines].join('')).toBe('# HELP m H.\n# TYPE m gauge\nm{l="a\\"\\\\\\nb"} 1\n');
});

test('hosts that clients make up are names, and few enough for a small scrape', async () => {
  await using server = await serve({ per_host: true, observe_catchall_hosts: true });
  const hosts = async () => new Set((await scrape(server)).match(/(?<=host=")[^"]*/g));
  for (const Host of ['a'.repeat(254), 'a$b', 'made-up.test'])
    await server.send('/', { headers: { Host } });
  expect(await hosts()).toEqual(new Set(['_other', 'made-up.test', 'metrics.test']));

  for (let n = 0; n < 700; n++)
    await server.send('/', { headers: { Host: `${n}.`.padEnd(253, 'a') } });
  await server.send('/', { headers: { Host: 'broken.test' } });
  const seen = await hosts();
  expect(seen.size).toBeGreaterThan(500);
  expect(seen).not.toContain('699.'.padEnd(253, 'a'));
  expect(seen).toContain('broken.test');
});

describe("a plugin's metric", () => {
  async function withCounter() {
    const found = {};
    const plugin = pluginOf({
      counting(_, { metrics }) {
        found.counter = metrics.counter({ name: 'n', help: 'N.', labels: ['key'] });
        return {};
      },
    });
    const config = site([{ handle: [{ handler: 'metrics' }] }]);
    config.apps.counting = {};
    return Object.assign(await startServer(config, { plugins: [plugin] }), found);
  }
  const samples = async (server) => (await scrape(server)).match(/^n\{.*/gm);

  test('its labels are valid Unicode, and not overlong', async () => {
    await using server = await withCounter();
    for (const key of ['a\udce9', 'a\ud800', 'x'.repeat(1025)]) server.counter.with(key).add(1);
    expect(await samples(server)).toEqual(['n{key="a\ufffd"} 2', 'n{key="_other"} 1']);
  });

  test('past its bound new series are counted together, until one is removed', async () => {
    await using server = await withCounter();
    const key = (n) => String(n).padEnd(1024, 'x');
    for (let n = 0; n < 20_000; n++) server.counter.with(key(n)).add(1);
    const lines = await samples(server);
    expect(lines.join('').length).toBeLessThan(16 * 2 ** 20);
    expect(lines.at(-1)).toBe(`n{key="_other"} ${20_000 - (lines.length - 1)}`);
    for (const n of [0, 1]) server.counter.remove(key(n));
    server.counter.with('new').add(1);
    expect((await samples(server)).at(-1)).toBe('n{key="new"} 1');
  });

  test('many scrapes at once each get all of it', async () => {
    await using server = await withCounter();
    for (let n = 0; n < 10_000; n++) server.counter.with(String(n)).add(1);
    const scrapes = await Promise.all(Array.from({ length: 12 }, () => samples(server)));
    expect(scrapes.map((lines) => lines.length)).toEqual(Array(12).fill(10_000));
  });
});
