import { mkdir } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { send } from '../kit/client.ts';
import { backend } from '../support/backends.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED, start } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

const stack = new AsyncDisposableStack();
const fetched = [];
let space;

/** A body that shows whether any of its bytes belong to another. */
const bodyOf = (url) => url.repeat(url.startsWith('/big') ? 8000 : 1);

beforeAll(async () => {
  const peer = await backend(({ url }, response) => {
    fetched.push(url);
    response.setHeader('Surrogate-Key', `all ${url.slice(1)}`);
    setTimeout(() => response.end(bodyOf(url)), url === '/slow' ? 200 : 0);
  });
  stack.use(peer);
  space = await pluginWorkspace({
    'www/page.html': `a<script>${'x'.repeat(200_000)}</script>b`,
    Caddyfile: `{\n${CONFINED}
        admin 127.0.0.1:{$PORT_ADMIN}
        workers 3
        order cache before rewrite
        order replace after encode
        order webdav before file_server
        cache {
          max_size 1MiB
        }
      }
      :{$PORT} {
        handle /dav/* {
          webdav {
            root share
            prefix /dav
          }
        }
        handle /page.html {
          root www
          cache
          replace re "(?s)<script>.*</script>" -
          file_server
        }
        handle {
          cache
          reverse_proxy ${peer.address}
        }
      }`,
  });
  await mkdir(`${stack.use(space).dir}/share`);
  await space.serve();
});
afterAll(() => stack.disposeAsync());

const times = (count, make) => Promise.all(Array.from({ length: count }, (_, at) => make(at)));
const fetchesOf = (url) => fetched.filter((each) => each === url).length;
const admin = (method, rest, more) =>
  send(space.ports.PORT_ADMIN, `/souin-api/souin${rest}`, { method, ...more });

test('all workers make one fetch, and all see an invalidation', async () => {
  for (const round of [1, 2]) {
    expect(await times(24, async () => (await space.send('/slow')).text)).toEqual(
      Array(24).fill('/slow'),
    );
    expect(fetchesOf('/slow')).toBe(2 * round - 1);
    await space.send('/slow', { method: 'POST' });
  }
});

test('the admin API lists and purges by name, by tag, by URL and altogether', async () => {
  const targets = ['/a', '/b', '/c', '/c/d', '/cd'];
  const kept = async () =>
    JSON.parse((await admin('GET', '')).text)
      .map((name) => name.replace(/.*-/, ''))
      .sort();
  await admin('PURGE', '/flush');
  for (const target of targets) await space.send(target);
  expect(await kept()).toEqual(targets);
  expect(JSON.parse((await admin('GET', '/surrogate_keys')).text).b).toMatch(/^GET-http-.*-\/b$/);
  expect((await admin('PURGE', '/-/a$')).status).toBe(204);
  await admin('PURGE', '', { headers: { 'surrogate-key': 'b, none' } });
  const selectors = [`localhost:${space.port}/c`];
  await admin('POST', '', { body: JSON.stringify({ type: 'uri-prefix', selectors }) });
  expect(await kept()).toEqual(['/cd']);
  for (const rest of ['', '/(', '/c?d']) expect((await admin('PURGE', rest)).status).toBe(400);
  await admin('DELETE', '/flush');
  await times(12, () => space.send('/cd'));
  expect(fetchesOf('/cd')).toBe(2);
});

test('while workers overwrite a small cache at once, each client gets its own body', async () => {
  let hits = 0;
  await times(8, async (client) => {
    for (let turn = 0; turn < 50; turn++) {
      const url = `/big/${(client * 7 + turn * turn) % 37}`;
      const { text, headers } = await space.send(url);
      expect(text === bodyOf(url)).toBe(true);
      if (headers['cache-status'].includes('hit')) hits++;
    }
  });
  expect(hits).toBeGreaterThan(0);
  expect(JSON.parse((await admin('GET', '/big')).text).length).toBeLessThan(22);
});

test('a large page is changed on a pool thread, and the result is cached', async () => {
  const [first, second] = [await space.send('/page.html'), await space.send('/page.html')];
  expect([first.text, second.text, second.headers.etag]).toEqual([
    'a-b',
    'a-b',
    first.headers.etag,
  ]);
  expect(second.headers['cache-status']).toContain('hit');
});

test('of many who ask for a lock on any worker one gets it, and it holds on all', async () => {
  const body =
    '<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>';
  const statuses = async (options) =>
    (await times(12, async () => (await space.send('/dav/a', options)).status)).sort();
  expect(await statuses({ method: 'LOCK', body })).toEqual([201, ...Array(11).fill(423)]);
  expect(await statuses({ method: 'PUT', body })).toEqual(Array(12).fill(423));
});

test.skipIf(lacks('litmus'))('litmus fails only where it stores properties', async () => {
  const url = `http://127.0.0.1:${space.port}/dav/`;
  await using litmus = start([findTool('litmus'), '--keep-going', url], { cwd: space.dir });
  await litmus.exited;
  const results = litmus.stdout.matchAll(/summary for .(\w+).*?(\d+) passed, (\d+) failed/g);
  expect(Array.from(results, (result) => result.slice(1).join(' '))).toEqual([
    'basic 16 0',
    'copymove 13 0',
    'props 11 3',
    'locks 38 3',
    'http 4 0',
  ]);
});
