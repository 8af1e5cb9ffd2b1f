// Clients and back ends for the tests of the layer4 plugin.
import dgram from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { standardBuild } from '../../builder/standard-build.ts';
import { Server } from '../../core/index.ts';
import layer4 from '../../plugins-examples/layer4/src/index.ts';
import { describeError } from '../../sdk/index.ts';
import { startServer } from '../kit/index.ts';
import { serve } from './backends.ts';

/** A Caddyfile with these `layer4` servers, and no CA but its own. In its text, ` ; ` ends a line. */
export const layer4File = (servers, globals = '', sites = '') =>
  `{\nlocal_certs\n${globals}\nlayer4 {\n${servers}\n}\n}\n${sites}`.replaceAll(' ; ', '\n');

/** The block of one server, on `{$PORT}` unless another address is given. */
export const on = (routes, address = '127.0.0.1:{$PORT}') => `${address} {\n${routes}\n}`;

export const route = (handlers, matchers = '') => `route ${matchers} {\n${handlers}\n}`;

const host = new Server(standardBuild([{ package: 'layer4', version: '0.0.0', plugin: layer4 }]));

export const adapt = async (text) => (await host.adapt('caddyfile', text, 'Caddyfile')).json;

export const startLayer4 = (config, { plugins = [], ...options } = {}) =>
  startServer(config, { ...options, plugins: [layer4, ...plugins] });

/** The error of a config as it is printed. */
export const refusalOf = (config) =>
  startLayer4(config).then((server) => server.stop().then(() => 'accepted'), describeError);

/** A back end that answers the first bytes, or their end, with its name, and then ends. */
export const greeter = (name, at = {}) =>
  serve(
    net.createServer({ allowHalfOpen: true }, (socket) => {
      const greet = () => socket.writable && socket.end(name);
      socket.on('data', greet).on('end', greet);
    }),
    at,
  );

/** A back end that waits for the client's end, and then answers with all that it got. */
export const recorder = () =>
  serve(
    net.createServer({ allowHalfOpen: true }, (socket) => {
      const chunks = [];
      socket.on('data', (chunk) => chunks.push(chunk));
      socket.on('end', () => socket.end(Buffer.concat(chunks)));
    }),
  );

/** A client, with TLS if `secure` gives its options. `text` is all that has come back. */
export function dial(port, { secure = undefined, ...options } = {}) {
  const target = { port, host: '127.0.0.1', allowHalfOpen: true, noDelay: true, ...options };
  const socket = secure ? tls.connect({ ...target, ...secure }) : net.connect(target);
  const client = {
    socket,
    text: '',
    /** Resolves to `text` when the server has ended or cut the connection. */
    ended: new Promise((resolve) => {
      for (const event of ['end', 'close']) socket.on(event, () => resolve(client.text));
    }),
    [Symbol.dispose]: () => socket.destroy(),
  };
  socket.on('error', () => {}).on('data', (chunk) => (client.text += chunk.toString('latin1')));
  return client;
}

/** Sends bytes, ends its own side, and resolves to the whole answer. */
export async function exchange(port, bytes = 'hello', options = {}) {
  using client = dial(port, options);
  client.socket.end(bytes, 'latin1');
  return await client.ended;
}

/** The answers to `count` connections, made one after the other. */
export async function exchanges(port, count) {
  const answers = [];
  while (answers.length < count) answers.push(await exchange(port));
  return answers;
}

/** A UDP socket on loopback, which keeps what it hears and replies with what `answer` gives. */
export async function udpPeer(answer = undefined) {
  const socket = dgram.createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  const heard = [];
  socket.on('message', (datagram, from) => {
    heard.push(datagram.toString('latin1'));
    if (answer) socket.send(answer(String(datagram), from), from.port, from.address);
  });
  const { port } = socket.address();
  return {
    port,
    address: `udp/127.0.0.1:${port}`,
    heard,
    send: (to, datagram) => socket.send(datagram, to, '127.0.0.1'),
    async ask(to, datagram) {
      socket.send(datagram, to, '127.0.0.1');
      return String((await once(socket, 'message'))[0]);
    },
    [Symbol.dispose]: () => socket.close(),
  };
}
