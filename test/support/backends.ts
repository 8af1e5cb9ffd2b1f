// Back ends for the tests of the reverse proxy. Disposing of one closes it and its connections.
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { WebSocketServer } from 'ws';
import { freePort } from '../kit/ports.ts';

/** Starts any server on loopback, or wherever `at` says. */
export async function serve(server, at = {}) {
  const sockets = new Set();
  const peer = {
    server,
    sockets,
    /** How many it has accepted so far. */
    connections: 0,
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  server.on('connection', (socket) => {
    peer.connections++;
    sockets.add(socket.on('error', () => {}).once('close', () => sockets.delete(socket)));
  });
  await once(server.listen(at.path ? at : { host: '127.0.0.1', port: 0, ...at }), 'listening');
  const { address, port } = server.address();
  return Object.assign(peer, { port, address: at.path ? `unix/${at.path}` : `${address}:${port}` });
}

/** An HTTP/1.1 back end. */
export const backend = (handler, at) => serve(http.createServer(handler), at);

/** Answers with its name, and with the request as JSON under `/echo`. */
export const echoing = (name) => async (request, response) => {
  const body = await buffer(request).then(String, () => undefined);
  const { method, url, headers, httpVersion, trailers } = request;
  const echo = { name, method, url, headers, httpVersion, trailers, body };
  response.end(url.includes('/echo') ? JSON.stringify(echo) : name);
};

/** Back ends that each answer with their name. `list` is their addresses for a Caddyfile. */
export async function named(...names) {
  const all = await Promise.all(names.map((name) => backend(echoing(name))));
  return Object.assign(all, {
    list: all.map((each) => each.address).join(' '),
    [Symbol.asyncDispose]: () => Promise.all(all.map((each) => each[Symbol.asyncDispose]())),
  });
}

/** A back end that calls `answer(socket, text)` for each piece of text that it is sent. */
export const rawBackend = (answer) =>
  serve(net.createServer((socket) => socket.on('data', (data) => answer(socket, String(data)))));

/** A client that writes bytes itself. `text` is all that has come back. */
export function rawClient(port, request) {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  const client = { socket, text: '', [Symbol.dispose]: () => socket.destroy() };
  socket.setEncoding('latin1').on('data', (text) => (client.text += text));
  socket.write(request);
  return client;
}

/** A Caddyfile with one site that proxies to `to`. */
export const proxySite = (to, options = '', globals = '') =>
  `{\n${globals}\n}\n:{$PORT} {\nreverse_proxy ${to} {\n${options}\n}\n}`;

/** The bodies of `count` requests, sent one after the other. */
export async function texts(server, count, target = '/', options = {}) {
  const all = [];
  while (all.length < count) all.push((await server.send(target, options)).text);
  return all;
}

/** What an `echoing` back end saw of a request. */
export const echoed = async (server, target = '/echo', options = {}) =>
  JSON.parse((await server.send(target, options)).text);

/** The messages of a test server's log entries at one level. */
export const logged = (server, level) =>
  server.logs.filter((entry) => entry.level === level).map((entry) => entry.message);

/** Sends each WebSocket message back, and answers other requests with `ok`. */
export async function webSocketEcho(server = http.createServer()) {
  const peer = await serve(server.on('request', (_, response) => response.end('ok')));
  const closeCodes = [];
  new WebSocketServer({ server: peer.server }).on('connection', (socket) => {
    socket
      .on('message', (message, binary) => socket.send(message, { binary }))
      .on('close', (code) => closeCodes.push(code));
  });
  return Object.assign(peer, { closeCodes });
}

/** An address that refuses connections. */
export const deadAddress = async () => `127.0.0.1:${await freePort()}`;

/** Answers `held`, and under `/hold` only when it is told to. */
export async function holding() {
  const held = [];
  const peer = await backend(({ url }, response) =>
    url === '/hold' ? held.push(response) : response.end('held'),
  );
  return Object.assign(peer, { held });
}
