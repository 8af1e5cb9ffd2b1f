import { randomBytes } from 'node:crypto';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { serve } from '../../test/support/backends.ts';
import { poolReads } from './pooled-reads.ts';

test('a short read is a piece of the pool', async () => {
  await using peer = await serve(net.createServer((socket) => socket.end('hi')));
  const socket = poolReads(net.connect(peer.port, '127.0.0.1'));
  const chunk = await new Promise((resolve) => socket.once('data', resolve));
  expect([String(chunk), chunk.buffer.byteLength >= Buffer.poolSize]).toEqual(['hi', true]);
});

test('sockets that are read at once each get their own bytes', async () => {
  await using peer = await serve(net.createServer((socket) => poolReads(socket).pipe(socket)));
  const bodies = Array.from({ length: 5 }, () => randomBytes(500_000));
  const echo = (body) => buffer(poolReads(net.connect(peer.port, '127.0.0.1')).end(body));
  const echoes = await Promise.all(bodies.map(echo));
  expect(echoes.map((each, index) => each.equals(bodies[index]))).toEqual(Array(5).fill(true));
});
