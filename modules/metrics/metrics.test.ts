import { expect, test } from 'vitest';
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
  expect(expose([{ name: 'm', help: 'H.', type: 'gauge', labels: ['l'], series }], false)).toBe(
    '# HELP m H.\n# TYPE m gauge\nm{l="a\\"\\\\\\nb"} 1\n',
  );
});
