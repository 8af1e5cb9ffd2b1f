// Small configs and plugins for tests of the core and the http app, which need no Caddyfile.
import { once } from 'node:events';
import net from 'node:net';
import { defineModule, definePlugin } from '../../sdk/index.ts';
import { startServer } from '../kit/index.ts';

/** A config with one server on `{$PORT}`, which speaks HTTP/1.1 and h2c. */
export const site = (routes, server = {}, app = {}) => ({
  apps: {
    http: {
      ...app,
      servers: { main: { listen: [':{$PORT}'], protocols: ['h1', 'h2c'], routes, ...server } },
    },
  },
});

export const respond = (body, more = {}) => ({ handler: 'static_response', body, ...more });

/** A plugin whose modules are given as `provision` functions by ID, and take any config. */
export const pluginOf = (provisions) =>
  definePlugin({
    modules: Object.entries(provisions).map(([id, provision]) =>
      defineModule({ id, description: 'For a test.', schema: {}, provision }),
    ),
  });

/** Starts a server whose one route is the function `handle`. */
export const serveWith = (handle, server = {}, app = {}) =>
  startServer(site([{ handle: [{ handler: 'tested' }] }], server, app), {
    plugins: [pluginOf({ 'http.handlers.tested': () => ({ handle }) })],
  });

/** A connection to a loopback port that collects what it receives. */
export async function dial(port) {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  const wire = {
    socket,
    received: '',
    closed: new Promise((resolve) => socket.on('close', () => resolve(wire.received))),
    write: (text) => socket.write(text, 'latin1'),
    [Symbol.dispose]: () => socket.destroy(),
  };
  socket.setEncoding('latin1').on('data', (text) => (wire.received += text));
  await once(socket, 'connect');
  return wire;
}

/** Sends raw bytes, and returns all that comes back until the server closes the connection. */
export async function exchange(port, text) {
  using wire = await dial(port);
  wire.write(text);
  return await wire.closed;
}
