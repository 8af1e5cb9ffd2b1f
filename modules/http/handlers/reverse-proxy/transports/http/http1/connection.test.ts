import net from 'node:net';
import { expect, test } from 'vitest';
import { startServer } from '../../../../../../../test/kit/index.ts';
import { proxySite, rawBackend, serve, texts } from '../../../../../../../test/support/backends.ts';

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const post = { method: 'POST', body: 'x' };

test.for([
  'HTTP/1.0 200 OK\nServer: router\n\nok',
  'HTTP/1.1 200 OK\r\nBad Name: x\r\nContent-Length: 2\r\nContent-Length: 2\r\n\r\nok',
  'HTTP/1.1 200 OK\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n',
])('the sloppy answer %j reaches the client', async (answer) => {
  await using peer = await rawBackend((socket) => socket.end(answer));
  await using server = await startServer(proxySite(peer.address));
  expect(await texts(server, 2)).toEqual(['ok', 'ok']);
});

test('bytes after a response are never taken for the next one', async () => {
  await using peer = await rawBackend((socket) => socket.write(OK + OK.replace(/ok$/, 'no')));
  await using server = await startServer(proxySite(peer.address));
  expect(await texts(server, 2)).toEqual(['ok', 'ok']);
  expect(peer.connections).toBe(2);
});

test('a connection is closed before the timeout that the back end names', async () => {
  const answer = OK.replace('\r\n', '\r\nKeep-Alive: timeout=2\r\n');
  await using peer = await rawBackend((socket) => socket.write(answer));
  await using server = await startServer(proxySite(peer.address));
  await server.send('/');
  await expect.poll(() => peer.sockets.size, { timeout: 10_000 }).toBe(0);
});

test('a back end that closes unannounced after each response loses no POST once that is known', async () => {
  let answered = 0;
  const answerOnce = (socket) =>
    socket.once('data', () => {
      answered++;
      socket.write(OK);
      setTimeout(() => socket.destroy(), 20);
    });
  await using peer = await serve(net.createServer(answerOnce));
  await using server = await startServer(proxySite(peer.address));
  await texts(server, 3);
  expect(await texts(server, 5, '/', post)).toEqual(Array(5).fill('ok'));
  expect(answered).toBe(8);
});

test('the refusal of a large upload reaches the client although the back end hangs up', async () => {
  const refusal = 'HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno';
  await using peer = await rawBackend((socket) => socket.write(refusal, () => socket.destroy()));
  await using server = await startServer(proxySite(peer.address));
  const upload = { method: 'POST', body: Buffer.alloc(200_000) };
  expect(await texts(server, 5, '/', upload)).toEqual(Array(5).fill('no'));
});

test('a back end that answers without waiting for the request is heard', async () => {
  await using peer = await serve(net.createServer((socket) => socket.resume().end(OK)));
  await using server = await startServer(proxySite(peer.address));
  expect(await texts(server, 2)).toEqual(['ok', 'ok']);
});
