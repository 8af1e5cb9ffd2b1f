// What passes through the proxy between each engine and each kind of back end.
import http from 'node:http';
import http2 from 'node:http2';
import { describe, expect, test } from 'vitest';
import { startServer } from '../../../../test/kit/index.ts';
import { proxySite, rawBackend, rawClient, serve } from '../../../../test/support/backends.ts';
import { connect, ENGINES, serveOn } from '../../../../test/support/engines.ts';

const bytesOf = (text) => Buffer.from(text).toString('latin1');
const NAME = `attachment; filename="${bytesOf('отчёт')} \xe9.txt"`;
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n';
const H2C = 'servers {\nprotocols h1 h2c\n}';

const proxyTo = ({ address }, versions) => ({
  handler: 'reverse_proxy',
  upstreams: [{ dial: address }],
  transport: { protocol: 'http', versions },
});

describe.for(ENGINES.filter(({ secure }) => !secure))('from $name', (engine) => {
  test.for([
    ['1.1', http],
    ['h2c', http2],
  ])('to %s, the bytes of a header survive both ways', async ([version, library]) => {
    const reflect = ({ headers }, response) =>
      response.writeHead(200, { 'X-Back': headers['x-name'], 'X-Empty': headers['x-empty'] }).end();
    await using peer = await serve(library.createServer(reflect));
    await using server = await serveOn(engine, proxyTo(peer, [version]));
    using client = await connect(engine, server.port);
    const { headers } = await client.send('/', { headers: { 'X-Name': NAME, 'X-Empty': '' } });
    expect(headers).toMatchObject({ 'x-back': NAME, 'x-empty': '' });
  });

  test('an unusual status passes with its body', async () => {
    const answer = 'HTTP/1.1 999 Denied\r\nContent-Length: 2\r\n\r\nno';
    await using peer = await rawBackend((socket) => socket.write(answer));
    await using server = await serveOn(engine, proxyTo(peer, ['1.1']));
    using client = await connect(engine, server.port);
    expect(await client.send('/')).toMatchObject({ status: 999, text: 'no' });
  });
});

test('names from HTTP/1.1 keep their spelling both ways', async () => {
  await using peer = await rawBackend((socket, text) => {
    const lines = text.match(/^(soapaction|x-low):.*\r\n/gim).join('');
    socket.write(`HTTP/1.1 200 OK\r\n${lines}Content-Length: 0\r\n\r\n`);
  });
  await using server = await startServer(proxySite(peer.address));
  const lines = 'SOAPAction: a\r\nx-low: b\r\n';
  using client = rawClient(server.port, `GET / HTTP/1.1\r\nHost: a\r\n${lines}\r\n`);
  await expect.poll(() => client.text).toContain(lines);
});

test('names from an HTTP/2 client get their usual capitals', async () => {
  let seen;
  await using peer = await rawBackend((socket, text) => (seen ??= text) && socket.write(OK));
  await using server = await startServer(proxySite(peer.address, '', H2C));
  await server.send('/', { http2: true, headers: { 'x-api-key': '1', cookie: 'a=b' } });
  expect(seen).toContain('\r\nX-Api-Key: 1\r\nCookie: a=b\r\n');
});

test('names from an HTTP/2 back end get their usual capitals', async () => {
  await using peer = await serve(
    http2.createServer((_, response) => response.writeHead(200, { 'set-cookie': 'a=b' }).end()),
  );
  await using server = await startServer(proxySite(`h2c://${peer.address}`));
  using client = rawClient(server.port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await expect.poll(() => client.text).toContain('\r\nSet-Cookie: a=b\r\n');
});

test('an HTTP/2 request that ends with an empty frame reaches the back end without a body', async () => {
  const seen = [];
  await using peer = await rawBackend((socket, text) => {
    seen.push(text);
    if (text.includes(' HTTP/1.1')) socket.write(OK);
  });
  await using server = await startServer(proxySite(peer.address, '', H2C));
  await server.send('/', { http2: true, method: 'DELETE', body: '' });
  expect(seen.join('')).not.toMatch(/transfer-encoding/i);
  await server.send('/', { http2: true, method: 'DELETE', body: 'some' });
  await expect.poll(() => seen.join('')).toContain('\r\n4\r\nsome\r\n');
});

const SWITCHED = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\n';

test('the names of a WebSocket handshake are spelled as in its RFC', async () => {
  let seen;
  await using peer = await rawBackend((socket, text) => {
    seen = text;
    socket.write(`${SWITCHED}Upgrade: websocket\r\nSec-Websocket-Accept: x\r\n\r\n`);
  });
  await using server = await startServer(proxySite(peer.address));
  const lines = 'Connection: Upgrade\r\nUpgrade: websocket\r\nsec-websocket-key: k\r\n';
  using client = rawClient(server.port, `GET / HTTP/1.1\r\nHost: a\r\n${lines}\r\n`);
  await expect.poll(() => client.text).toContain('Sec-WebSocket-Accept: x');
  expect(seen).toContain('Sec-WebSocket-Key: k');
});

test('an upgrade with a body passes all of it first, even if the back end agrees early', async () => {
  let seen = '';
  await using peer = await rawBackend((socket, text) => {
    if (seen === '') socket.write(`${SWITCHED}Upgrade: tcp\r\n\r\nhello`);
    seen += text;
  });
  await using server = await startServer(proxySite(peer.address));
  const lines = 'Connection: Upgrade\r\nUpgrade: tcp\r\nContent-Length: 2\r\n';
  using client = rawClient(server.port, `POST / HTTP/1.1\r\nHost: a\r\n${lines}\r\n{`);
  await expect.poll(() => seen).toMatch(/Upgrade: tcp.*\{$/s);
  client.socket.write('}typed');
  await expect.poll(() => client.text).toMatch(/^HTTP\/1.1 101.*\r\n\r\nhello$/s);
  await expect.poll(() => seen).toMatch(/\r\n\r\n\{\}typed$/);
});

test('a back end that ignores Expect gets the body with the head', async () => {
  let first;
  await using peer = await rawBackend((_, text) => (first ??= text));
  await using server = await startServer(proxySite(peer.address));
  const lines = 'Expect: 100-continue\r\nContent-Length: 2\r\n';
  using _ = rawClient(server.port, `POST / HTTP/1.1\r\nHost: a\r\n${lines}\r\nhi`);
  await expect.poll(() => first).toMatch(/\r\n\r\nhi$/);
});
