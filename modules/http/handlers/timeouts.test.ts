import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { dial, exchange, pluginOf, site } from '../../../test/support/sites.ts';

const HALF_A_POST = 'POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: 2\r\n\r\na';
const echo = async (request, response) => response.end(await request.bytes(10));

const serve = (timeouts, handle, server = {}) =>
  startServer(
    site([{ handle: [{ handler: 'timeouts', ...timeouts }, { handler: 'tested' }] }], server),
    {
      plugins: [pluginOf({ 'http.handlers.tested': () => ({ handle }) })],
    },
  );

test.concurrent("a route's timeout cuts a body that stalls", async () => {
  await using server = await serve({ read_timeout: '50ms' }, echo);
  expect(await exchange(server.port, HALF_A_POST)).toMatch(/^HTTP\/1.1 408/);
});

test.concurrent("a route's timeout may be longer than the server's", async () => {
  await using server = await serve({ read_timeout: '1m' }, echo, { read_idle_timeout: '50ms' });
  using wire = await dial(server.port);
  wire.write(HALF_A_POST);
  await sleep(400);
  wire.write('b');
  expect(await wire.closed).toMatch(/^HTTP\/1.1 200.*ab$/s);
});

test.concurrent("a route's timeout cuts a reader that stalls", async () => {
  const closed = Promise.withResolvers();
  await using server = await serve({ write_timeout: '50ms' }, (_, response) => {
    response.onClose(closed.resolve);
    response.end(Buffer.alloc(64 * 1024 * 1024));
  });
  using wire = await dial(server.port);
  wire.socket.pause().write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  expect(await closed.promise).toBe(false);
});
