// One client for each engine, behind one interface, so that a test of HTTP runs against all of them.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { startServer } from '../kit/index.ts';
import { http3Client } from './quic.ts';
import { pluginOf } from './sites.ts';

const TRUSTING = { servername: 'localhost', rejectUnauthorized: false };

/**
 * A request in progress. `body` takes its body, `informed` collects 1xx responses, `head` resolves
 * to the response with its `stream`, and `reply` reads all of that.
 */
function call(body, head, more) {
  head.catch(() => {});
  async function reply() {
    const { stream, trailers, ...rest } = await head;
    const bytes = await buffer(stream);
    return { ...rest, body: bytes, text: String(bytes), trailers: trailers() };
  }
  return { body, head, reply, ...more };
}

function http1Client(port, secure) {
  const library = secure ? https : http;
  const agent = new library.Agent({ keepAlive: true, ...TRUSTING });
  function open(path, { method = 'GET', headers = {}, upgrade } = {}) {
    const asked = upgrade ? { ...headers, Connection: 'Upgrade', Upgrade: upgrade } : headers;
    const to = { host: '127.0.0.1', port, agent, maxHeaderSize: 2 ** 22 };
    const request = library.request({
      ...to,
      path,
      method,
      headers: { Host: 'localhost', ...asked },
    });
    const informed = [];
    request.on('information', (each) =>
      informed.push({ status: each.statusCode, headers: each.headers }),
    );
    const head = new Promise((resolve, reject) => {
      const answer = (message, stream = message) =>
        resolve({
          status: message.statusCode,
          headers: message.headers,
          stream,
          trailers: () => message.trailers,
        });
      const switched = (message, socket, early) => (socket.unshift(early), answer(message, socket));
      request.on('response', answer).on('upgrade', switched).on('error', reject);
    });
    if (upgrade) request.end();
    else if (headers.Expect) request.flushHeaders();
    return call(request, head, {
      informed,
      end: (trailers = {}) => (request.addTrailers(trailers), request.end()),
      cancel: () => request.destroy(),
    });
  }
  return { open, close: () => agent.destroy() };
}

function http2Client(port, secure) {
  const options = { ...TRUSTING, maxSendHeaderBlockLength: 2 ** 22, maxHeaderListPairs: 20_000 };
  const session = http2.connect(`${secure ? 'https' : 'http'}://127.0.0.1:${port}`, options);
  session.on('error', () => {});
  function open(path, { method = 'GET', headers = {}, upgrade } = {}) {
    const kind = upgrade ? { ':method': 'CONNECT', ':protocol': upgrade } : { ':method': method };
    const fields = { ...kind, ':path': path, ':authority': 'localhost', ...headers };
    const isEmpty = !upgrade && ['GET', 'HEAD'].includes(method);
    const stream = session.request(fields, { endStream: isEmpty, waitForTrailers: !isEmpty });
    const informed = [];
    let [sent, received] = [{}, {}];
    stream
      .on('headers', (each) => informed.push({ status: each[':status'], headers: each }))
      .on('trailers', (each) => (received = each))
      .on('wantTrailers', () => stream.sendTrailers(sent))
      .on('error', () => {});
    const head = once(stream, 'response').then(([all]) => ({
      status: upgrade && all[':status'] === 200 ? 101 : all[':status'],
      headers: all,
      stream,
      trailers: () => received,
    }));
    return call(stream, head, {
      informed,
      end: (trailers = {}) => ((sent = trailers), stream.end()),
      cancel: () => stream.destroy(new Error('cancelled')),
    });
  }
  return { open, ready: once(session, 'remoteSettings'), close: () => session.destroy() };
}

function overQuic(port, _secure, options = {}) {
  const client = http3Client(port, options);
  function open(path, { method = 'GET', headers = {}, upgrade } = {}) {
    const kind = upgrade ? { ':method': 'CONNECT', ':protocol': upgrade } : { ':method': method };
    const target = {
      ':scheme': 'https',
      ':path': path,
      ':authority': options.serverName || 'localhost',
    };
    const { body, head, ...more } = client.open({ ...kind, ...target, ...headers });
    return call(body, head, more);
  }
  return { open, ready: client.ready, close: client[Symbol.dispose], quic: client };
}

export const H3 = { name: 'h3', protocol: 'HTTP/3.0', secure: true, client: overQuic };

export const ENGINES = [
  { name: 'h1', protocol: 'HTTP/1.1', secure: false, client: http1Client },
  { name: 'h1 over TLS', protocol: 'HTTP/1.1', secure: true, client: http1Client },
  { name: 'h2c', protocol: 'HTTP/2.0', secure: false, client: http2Client },
  { name: 'h2', protocol: 'HTTP/2.0', secure: true, client: http2Client },
  H3,
];

/** A client of `engine`. Its `send` makes a whole request. */
export async function connect(engine, port, settings) {
  const { open, ready, close, quic } = engine.client(port, engine.secure, settings);
  await ready;
  function send(path, options = {}) {
    const { body, end, reply } = open(path, options);
    if (options.body !== undefined) body.write(options.body);
    end();
    return reply();
  }
  return { open, send, quic, [Symbol.dispose]: close };
}

/** Starts a server for `engine` whose one route is `handler`: a function, or a handler's config. */
export async function serveOn(engine, handler, settings = {}) {
  const handle = [typeof handler === 'function' ? { handler: 'tested' } : handler];
  const main = {
    listen: [':{$PORT}'],
    protocols: ['h1', 'h2', engine === H3 ? 'h3' : 'h2c'],
    routes: [{ ...(engine.secure && { match: [{ host: ['localhost'] }] }), handle }],
    ...settings,
  };
  const server = await startServer(
    { apps: { http: { servers: { main } } } },
    { plugins: [pluginOf({ 'http.handlers.tested': () => ({ handle: handler }) })] },
  );
  const isIssued = () => server.logs.some(({ message }) => /certificate obtained/.test(message));
  if (engine.secure) while (!isIssued()) await sleep(10);
  return server;
}
