import { expect, test } from 'vitest';
import { serveApi } from '../support/apis/server.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED } from '../support/program.ts';

const caddyfile = (url, interval) => `{
  ${CONFINED}
  admin unix/{$DIR}/admin.sock
  workers 2
  servers {
    trusted_proxies cloudflare {
      interval ${interval}
      timeout 15s
      api_url ${url}
    }
    client_ip_headers CF-Connecting-IP
  }
}
:{$PORT}, :{$PORT_2} {
  respond {client_ip}
}`;

const [VISITOR, PEER] = ['203.0.113.9', '127.0.0.1'];
const WITH_PEER = [200, '192.0.2.0/24\n127.0.0.0/8'];

async function setUp(interval) {
  const lists = { '/ips-v4': WITH_PEER, '/ips-v6': [200, '2001:db8::/32\n'] };
  const api = await serveApi(({ path }) => lists[path]);
  const space = await pluginWorkspace({ Caddyfile: caddyfile(api.url, interval) });
  const visit = async () =>
    (await space.send('/', { headers: { 'cf-connecting-ip': VISITOR } })).text;
  return {
    lists,
    api,
    space,
    /** What the threads take for the client's address. */
    seen: async () => [...new Set(await Promise.all(Array.from({ length: 8 }, visit)))].join(),
    [Symbol.asyncDispose]: () => space[Symbol.asyncDispose]().then(api.stop),
  };
}

test('the lists are fetched once for all servers, threads and reloads, and outlive a restart', async () => {
  await using world = await setUp('12h');
  const { lists, api, space, seen } = world;
  expect([(await space.run(['validate'])).status, api.requests]).toEqual([0, []]);
  const server = await space.serve();
  await expect.poll(seen).toBe(VISITOR);
  expect((await space.run(['reload', '--force'])).status).toBe(0);
  expect([await seen(), api.requests.length]).toEqual([VISITOR, 2]);

  await server[Symbol.asyncDispose]();
  lists['/ips-v4'] = [503, 'down'];
  await space.serve();
  await expect.poll(seen).toBe(VISITOR);
  lists['/ips-v4'] = [200, '192.0.2.0/24'];
  await expect.poll(seen).toBe(PEER);
});

test('a refresh reaches all threads, and a bad answer leaves the last good list', async () => {
  await using world = await setUp('20ms');
  const { lists, space, seen } = world;
  lists['/ips-v4'] = undefined;
  const server = await space.serve();
  expect(await seen()).toBe(PEER);
  lists['/ips-v4'] = WITH_PEER;
  await expect.poll(seen).toBe(VISITOR);
  for (const [answer, reason] of [
    [[403, '192.0.2.0/24'], 'the status 403'],
    [[200, ''], 'the list is empty'],
    [[200, '<html>'], 'is not a CIDR range'],
    [[200, '192.0.2.0/24\n192.0.2/24'], 'is not an IP address'],
    [[200, '128.0.0.0/1'], 'too wide'],
  ]) {
    lists['/ips-v4'] = answer;
    await expect.poll(() => server.logs().at(-1).error).toContain(reason);
    expect(await seen()).toBe(VISITOR);
  }
  lists['/ips-v4'] = [200, '192.0.2.0/24\r\n'];
  await expect.poll(seen).toBe(PEER);
});
