import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { dial, exchange, serveWith } from '../../../test/support/sites.ts';
import { limitsOf } from './limits.ts';

const echo = async (request, response) => response.end(await request.bytes(1000));
const post = (length) =>
  `POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: ${length}\r\n\r\n`;

/** A handler that sends without end, and a promise of whether its response was complete. */
function endless() {
  const { promise, resolve } = Promise.withResolvers();
  const chunk = Buffer.alloc(65_536);
  async function* chunks() {
    for (let i = 0; i < 16_384; i++) yield chunk;
  }
  return {
    closed: promise,
    handle: (_, response) => (response.onClose(resolve), response.send(chunks())),
  };
}

async function drip(wire, bytes) {
  for (let i = 0; i < bytes && !wire.socket.destroyed; i++) {
    await sleep(50);
    wire.write('x');
  }
  return wire.closed;
}

describe.concurrent('timeouts', () => {
  test('headers that drip in are cut', async () => {
    await using server = await serveWith(echo, { read_header_timeout: '200ms' });
    using wire = await dial(server.port);
    wire.write('GET / HTTP/1.1\r\nHost: a\r\nX-Slow: ');
    expect(await drip(wire, 1000)).toMatch(/^(HTTP\/1.1 408|$)/);
  });

  test('a connection that says nothing, or nothing more, is closed', async () => {
    await using server = await serveWith(echo, {
      read_header_timeout: '200ms',
      idle_timeout: '200ms',
    });
    expect(await exchange(server.port, '')).toBe('');
    expect(await exchange(server.port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n')).toMatch(
      /^HTTP\/1.1 200/,
    );
  });

  test('an HTTP/2 connection without requests is closed', async () => {
    await using server = await serveWith(echo, { idle_timeout: '200ms' });
    const session = http2.connect(`http://127.0.0.1:${server.port}`);
    await once(session, 'close');
    expect(session.destroyed).toBe(true);
  });

  test('a body that stalls gets 408', async () => {
    await using server = await serveWith(echo, { read_idle_timeout: '200ms' });
    expect(await exchange(server.port, `${post(10)}half`)).toMatch(/^HTTP\/1.1 408/);
  });

  test('a slow body that makes progress outlives the idle timeout', async () => {
    await using server = await serveWith(echo, { read_idle_timeout: '1500ms' });
    using wire = await dial(server.port);
    wire.write(post(40));
    expect(await drip(wire, 40)).toMatch(/^HTTP\/1.1 200.*x{40}$/s);
  });

  test.each([
    ['read_timeout', { read_timeout: '300ms' }],
    ['read_min_rate', { read_idle_timeout: '300ms', read_min_rate: 1000 }],
  ])('%s cuts even a body that makes progress', async (_, limits) => {
    await using server = await serveWith(echo, limits);
    using wire = await dial(server.port);
    wire.write(post(900));
    expect(await drip(wire, 900)).not.toMatch(/^HTTP\/1.1 200/);
  });

  test('a reader that stalls is cut', async () => {
    const { closed, handle } = endless();
    await using server = await serveWith(handle, { write_idle_timeout: '200ms' });
    using wire = await dial(server.port);
    wire.socket.pause().write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    expect(await closed).toBe(false);
  });

  test('an HTTP/2 stream that is not read is cut', async () => {
    const { closed, handle } = endless();
    await using server = await serveWith(handle, { write_idle_timeout: '200ms' });
    const session = http2.connect(`http://127.0.0.1:${server.port}`);
    session.request().on('error', () => {});
    expect(await closed).toBe(false);
    session.destroy();
  });

  test('a handler that waits longer than the idle timeouts is not cut', async () => {
    const limits = {
      read_idle_timeout: '50ms',
      write_idle_timeout: '500ms',
      idle_timeout: '500ms',
    };
    await using server = await serveWith(
      (_, response) => sleep(1200).then(() => response.end('late')),
      limits,
    );
    expect((await server.send('/')).text).toBe('late');
  });
});

test.skipIf(process.platform !== 'linux')(
  'a connection that lasts gets TCP keepalive',
  async () => {
    await using server = await serveWith(echo, { keepalive_idle: '40s' });
    using wire = await dial(server.port);
    const hex = (port) => port.toString(16).toUpperCase().padStart(4, '0');
    // The kernel lists each socket's timer, of which 02 is that of keepalive.
    const row = new RegExp(`:${hex(server.port)} \\w+:${hex(wire.socket.localPort)} 01 \\S+ 02:`);
    await expect.poll(() => readFileSync('/proc/net/tcp', 'utf8')).toMatch(row);
  },
);

test('by default a body may rest for any time, and only a minimum rate limits that', () => {
  expect(limitsOf({})).toMatchObject({ read: { idle: Infinity }, write: { idle: Infinity } });
  expect(limitsOf({ read_min_rate: 1 }).read.idle).toBe(60_000);
});
