// Loads an app that was written to run by itself, and finds the bridge for what it exports.
import http from 'node:http';
import https from 'node:https';
import { Server } from 'node:net';
import { fetchHandler, nodeHandler, type Bridge } from '../../../../sdk/handlers/index.ts';
import { HttpError, type LogFields } from '../../../../sdk/index.ts';

type Log = (message: string, fields: LogFields) => void;

const lastFunction = (args: unknown[]) => args.findLast((each) => typeof each === 'function');

/** Has a server behave as if it listened, although it has no port. */
function pretendToListen(server: Server, args: unknown[]): number {
  const [first] = args;
  const port = Number(typeof first === 'object' ? Object(first).port : first) || 0;
  let isListening = true;
  Object.defineProperty(server, 'listening', { get: () => isListening, configurable: true });
  server.address = () => ({ address: '127.0.0.1', family: 'IPv4', port });
  server.close = (done) => {
    isListening = false;
    if (done) server.once('close', done);
    process.nextTick(() => server.emit('close'));
    return server;
  };
  const onListening = lastFunction(args);
  if (onListening) server.once('listening', () => onListening.call(server));
  process.nextTick(() => server.emit('listening'));
  return port;
}

/** The HTTP servers that an app makes. A port of its own would lead round every guard of the site. */
class AppServers {
  readonly listening: Server[] = [];
  /** By the listener that each was made with. */
  readonly byListener = new WeakMap<object, Server>();
  readonly firstToListen = Promise.withResolvers<Server>();
  onChange: (() => void) | undefined;

  constructor(log: Log) {
    const made = (server: Server, listener: object) => {
      this.byListener.getOrInsert(listener, server);
      process.nextTick(() => this.onChange?.());
    };
    const listen = (server: Server, args: unknown[]) => {
      const port = pretendToListen(server, args);
      log('the app has called listen; it gets its requests from tsddy, and no port', { port });
      this.listening.push(server);
      this.firstToListen.resolve(server);
      process.nextTick(() => this.onChange?.());
      return server;
    };
    for (const { prototype } of [http.Server, https.Server]) {
      const { on } = prototype;
      Object.assign(prototype, {
        listen(this: Server, ...args: unknown[]) {
          return listen(this, args);
        },
        on(this: Server, event: string, listener: object) {
          if (event === 'request') made(this, listener);
          return Reflect.apply(on, this, [event, listener]);
        },
      });
    }
  }
}

/** What a module may export as its app, the likeliest first. */
async function candidatesIn(exports: unknown): Promise<unknown[]> {
  const { default: value = exports } = Object(exports);
  // CommonJS that was compiled from a module has its default export one level down.
  const main = await (value?.default ?? value);
  return [main, main?.server, main?.app];
}

/** The second parameter of a fetch handler, as runtimes name it, or taken apart. */
const FETCH_PARAMETERS = /^[^(]*\([^,)]*,\s*(\{|_*(env|ctx|context|(conn)?info|server)\d*\b)/i;

/** Nothing but its parameters tells a `(req, res)` listener from a fetch handler. */
const isListener = (app: () => unknown) => app.length >= 2 && !FETCH_PARAMETERS.test(String(app));

/** Hono's own adapter, which is far quicker than the standard classes, and what its helpers expect. */
async function honoHandler(app: { fetch(...args: unknown[]): unknown }): Promise<Bridge> {
  const { getRequestListener, RequestError } = await import('@hono/node-server');
  const errorHandler = (error: unknown) =>
    Promise.reject(error instanceof RequestError ? new HttpError(400, error) : error);
  return nodeHandler(getRequestListener((...args) => app.fetch(...args), { errorHandler }));
}

/** These apps cannot upgrade by themselves. What is for their WebSockets goes to the server they have made. */
function withSockets(bridge: Bridge, { listening }: AppServers): Bridge {
  const server = listening.find((each) => each.listenerCount('upgrade') > 0);
  if (!server) return bridge;
  const sockets = nodeHandler(server);
  return {
    explain: 'answer',
    handle(request, response) {
      const isForSockets =
        /^websocket$/i.test(request.upgrade ?? '') || request.uri.startsWith('/socket.io/');
      return (isForSockets ? sockets : bridge).handle(request, response);
    },
  };
}

/** The bridge for an export, or undefined if it is no app. */
async function bridgeFor(exported: unknown, servers: AppServers) {
  const app = Object(exported);
  if (typeof app.ready === 'function' && app.server instanceof Server) {
    await app.ready();
    // Fastify's `onClose` hooks are where its plugins let go of what they hold.
    if (process.listenerCount('SIGTERM') === 0) {
      process.once('SIGTERM', () => app.close().finally(() => process.exit(0)));
    }
    return nodeHandler(app.server);
  }
  const server = [app, app.httpServer].find((each) => each instanceof Server);
  if (server) return nodeHandler(server);
  if (typeof app === 'function' && isListener(app)) {
    return nodeHandler(servers.byListener.get(app) ?? app);
  }
  const isKoa = typeof app.callback === 'function' && Array.isArray(app.middleware);
  if (isKoa) return withSockets(nodeHandler(app.callback()), servers);
  if (typeof app !== 'function' && typeof app.fetch !== 'function') return undefined;
  const isHono = Array.isArray(app.routes) && app.router;
  return withSockets(isHono ? await honoHandler(app) : fetchHandler(app), servers);
}

/** Imports an app, and gives the bridge to it. One that exports none is waited for until it listens. */
export async function loadApp(importApp: () => Promise<unknown>, log: Log): Promise<Bridge> {
  const servers = new AppServers(log);
  for (const exported of await candidatesIn(await importApp())) {
    const found = await bridgeFor(exported, servers);
    if (!found) continue;
    let bridge = found;
    // An app may make its server, and add WebSockets to it, only once it has reached its database.
    servers.onChange = async () => (bridge = (await bridgeFor(exported, servers)) ?? found);
    return { explain: 'answer', handle: (request, response) => bridge.handle(request, response) };
  }
  return nodeHandler(await servers.firstToListen.promise);
}
