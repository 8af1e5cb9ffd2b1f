import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { dial, serveWith } from '../../../test/support/sites.ts';

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
const untilClosed = (response) => new Promise((resolve) => response.onClose(resolve));

test('pipelined requests are served one after the other', async () => {
  const steps = [];
  await using server = await serveWith(async ({ path }, response) => {
    steps.push(`begin ${path}`);
    await setImmediate();
    steps.push(`end ${path}`);
    response.end(path);
  });
  using wire = await dial(server.port);
  wire.write(get('/1') + get('/2'));
  await expect.poll(() => wire.received).toMatch(/\n\/1HTTP.*\n\/2$/s);
  expect(steps).toEqual(['begin /1', 'end /1', 'begin /2', 'end /2']);
});

test('a long pipeline of quick requests is answered whole', async () => {
  await using server = await serveWith((_, response) => response.end('ok'));
  using wire = await dial(server.port);
  wire.write(get('/').repeat(6000));
  await expect.poll(() => wire.received.split('200 OK').length - 1).toBe(6000);
});

test('requests cannot pile up without limit behind a slow one', async () => {
  let reached = 0;
  await using server = await serveWith((_, response) => (reached++, untilClosed(response)));
  using wire = await dial(server.port);
  wire.write(get('/').repeat(5000));
  expect([await wire.closed, reached]).toEqual(['', 1]);
});

test('a client that has closed its sending side gets its whole answer', async () => {
  await using server = await serveWith((_, response) => response.end(Buffer.alloc(20e6, 'x')));
  using wire = await dial(server.port);
  wire.socket.end(get('/'));
  expect((await wire.closed).split('\r\n\r\n')[1].length).toBe(20e6);
});

test('a client that leaves while nothing is written is noticed', async () => {
  const closed = Promise.withResolvers();
  await using server = await serveWith((_, response) => untilClosed(response).then(closed.resolve));
  using wire = await dial(server.port);
  wire.socket.end(get('/'));
  expect(await closed.promise).toBe(false);
});
