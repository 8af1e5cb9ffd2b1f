import { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { symbolOf } from '../net/node-symbols.ts';
import { viewOf, type Bridge, type BridgedRequest, type BridgedResponse } from './bridge.ts';
import { RequestSocket } from './socket.ts';

/** What `http.createServer` takes, such as an Express app. */
export type NodeListener = (request: IncomingMessage, response: ServerResponse) => unknown;

const ignore = () => undefined;

const hiddenKey = (owner: object, name: string) => symbolOf(owner, name) ?? name;

const reset = () => Object.assign(new Error('aborted'), { code: 'ECONNRESET' });

/** A constructor whose instances have `prototype` from the start, if that extends the class. */
function withPrototype<Class extends new (argument: never) => object>(
  base: Class,
  prototype: unknown,
): Class {
  if (!(prototype instanceof base)) return base;
  function Derived(argument: unknown): object {
    // Calling `base` on `this` instead would give objects that V8 keeps as slow dictionaries.
    return Reflect.construct(base, [argument], Derived);
  }
  Derived.prototype = prototype;
  // The `prototype` of a real class could not be replaced.
  return Derived as unknown as Class;
}

/**
 * Express gives each request and response a prototype of its own. That is slow, unless they
 * already have it. A server may have been given classes among its options.
 */
function classesFor(app: NodeListener | Server) {
  const listener = Object(typeof app === 'function' ? app : app.listeners('request')[0]);
  const option = (name: string) => Reflect.get(app, hiddenKey(app, name));
  const Request: typeof IncomingMessage = option('IncomingMessage') ?? IncomingMessage;
  const Response: typeof ServerResponse = option('ServerResponse') ?? ServerResponse;
  return {
    Request: withPrototype(Request, listener.request),
    Response: withPrototype(Response, listener.response),
  };
}

function feed(req: IncomingMessage, socket: RequestSocket, body: Readable | undefined): void {
  function end(): void {
    req.complete = true;
    req.push(null);
  }
  if (!body || body.readableEnded) return end();
  // It stays paused until the app reads, so that an upload can be refused before it is sent.
  socket.source = body.pause();
  const read = req._read;
  req._read = (size) => {
    Reflect.apply(read, req, [size]);
    body.resume();
  };
  body
    .on('data', (chunk: Uint8Array) => socket.deliver(req, chunk))
    .on('end', end)
    .on('error', (error) => socket.destroy(error));
}

/** Does what node:http's server does for a response on its socket. */
function attach(req: IncomingMessage, res: ServerResponse, socket: RequestSocket): void {
  res.sendDate = false;
  res.assignSocket(req.socket);
  socket.on('drain', () => {
    if (!res.writableNeedDrain) return;
    Reflect.set(res, hiddenKey(res, 'kNeedDrain'), false);
    res.emit('drain');
  });
  socket.on('timeout', () => {
    const isHandled = [!req.complete && req.emit('timeout', socket), res.emit('timeout', socket)];
    if (!isHandled.includes(true)) socket.destroy();
  });
  socket.on('close', () => (res.writableFinished && req.complete) || req.destroy(reset()));
  res.on('finish', () => {
    socket.complete();
    if (socket.timeout > 0) socket.setTimeout(0);
    if (req.readableFlowing === null) req.resume();
    res.detachSocket(req.socket);
    process.nextTick(close, res);
  });
}

function close(res: ServerResponse): void {
  Object.assign(res, { destroyed: true, _closed: true });
  res.emit('close');
}

/** The event that hands a request's socket over, if the request asks for that. */
function handoverOf({ method, upgrade, headers }: BridgedRequest): string | undefined {
  if (method === 'CONNECT') return 'connect';
  // Some clients offer HTTP/2 with every request, and mean it to be answered as usual.
  const isPlain = upgrade === undefined || upgrade === 'h2c' || method !== 'GET';
  return isPlain || Number(headers.get('content-length')) > 0 ? undefined : 'upgrade';
}

/**
 * Makes a handler of a `(req, res)` listener, such as an Express app, or of a node:http server that
 * need not listen. A server's `upgrade` listeners get WebSockets, from HTTP/1.1 and HTTP/2 alike.
 *
 * The app gets Node's own request and response, and sees each request as HTTP/1.1 with the rewritten
 * path. `req.socket` has the client's address, and is `encrypted` for HTTPS. What a listener throws
 * goes to the site's error routes.
 *
 * @example
 * const app = express().get('/', (req, res) => res.json({ ip: req.ip }));
 * provision: () => nodeHandler(app)
 */
export function nodeHandler(app: NodeListener | Server): Bridge {
  const { Request, Response } = classesFor(app);

  function dispatch(request: BridgedRequest, fields: string[], socket: RequestSocket): unknown {
    // It has what apps use of a `net.Socket`.
    const req = new Request(socket as unknown as Socket);
    req.method = request.method;
    req.url = request.uri || request.host;
    req.httpVersion = '1.1';
    req.httpVersionMajor = req.httpVersionMinor = 1;
    // Unlike setting `headers`, this leaves them to be gathered on first use, by Node's own rules.
    Object(req)._addHeaderLines(fields, fields.length);

    const handover = handoverOf(request);
    if (handover && typeof app !== 'function' && app.listenerCount(handover) > 0) {
      Object(req).upgrade = true;
      feed(req, socket, undefined);
      return app.emit(handover, req, socket, Buffer.alloc(0));
    }
    const res = new Response(req);
    feed(req, socket, request.body);
    attach(req, res, socket);
    if (typeof app === 'function') return app(req, res);
    return app.emit('request', req, res) || res.writeHead(404).end();
  }

  function handle(request: BridgedRequest, response: BridgedResponse): Promise<void> {
    const outcome = Promise.withResolvers<void>();
    const { scheme, fields } = viewOf(request);
    const socket = new RequestSocket(request, scheme === 'https', response, outcome);
    socket.on('error', ignore);
    response.onClose((complete) => complete || socket.isUpgraded || socket.destroy());
    function fail(error: unknown): void {
      // After the response there is nobody to tell, so the error is raised as any escaped one is.
      if (response.ended || response.closed) void Promise.reject(error);
      else socket.destroy(error instanceof Error ? error : new Error(String(error)));
    }
    try {
      const result = dispatch(request, fields, socket);
      if (result instanceof Promise) result.catch(fail);
    } catch (error) {
      fail(error);
    }
    return outcome.promise;
  }

  return { explain: 'answer', handle };
}
