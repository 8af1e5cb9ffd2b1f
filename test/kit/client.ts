import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import tls from 'node:tls';

type Fields = Record<string, string | string[] | undefined>;

/** Options of `send`. */
export interface SendOptions {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string | string[]>>;
  readonly body?: string | Uint8Array;
  /** Uses TLS, with these options of `node:tls`. The server name is the Host header's by default. */
  readonly tls?: tls.ConnectionOptions;
  /** Uses HTTP/2; without `tls`, by prior knowledge. */
  readonly http2?: boolean;
}

/** A whole response. Header names are in lower case, and the body is not decompressed. */
export interface Reply {
  readonly status: number;
  readonly headers: Fields;
  readonly trailers: Fields;
  readonly body: Buffer;
  readonly text: string;
}

const HOST = '127.0.0.1';

function reply(status: number, headers: Fields, body: Buffer, trailers: Fields): Reply {
  return { status, headers, trailers, body, text: body.toString() };
}

async function sendHttp2(
  port: number,
  target: string,
  options: SendOptions,
  host: string,
  secure?: object,
) {
  const { method = 'GET', headers = {}, body } = options;
  const createConnection =
    secure && (() => tls.connect({ port, host: HOST, ALPNProtocols: ['h2'], ...secure }));
  const session = http2.connect(`${secure ? 'https' : 'http'}://${HOST}:${port}`, {
    createConnection,
  });
  try {
    const others = Object.entries(headers).filter(([name]) => name.toLowerCase() !== 'host');
    const head = {
      ':method': method,
      ':path': target,
      ':authority': host,
      ...Object.fromEntries(others),
    };
    const stream = session.request(head, { endStream: body === undefined });
    let trailers: Fields = {};
    session.on('error', (error) => stream.destroy(error));
    stream.on('trailers', (received) => (trailers = received));
    if (body !== undefined) stream.end(body);
    const [received] = await once(stream, 'response');
    const bytes = await buffer(stream);
    return reply(received[':status'], received, bytes, trailers);
  } finally {
    session.destroy();
  }
}

/** Sends one request to a loopback port on a new connection. `target` goes out exactly as given. */
export async function send(
  port: number,
  target: string,
  options: SendOptions = {},
): Promise<Reply> {
  const { method, headers = {}, body } = options;
  const given = Object.entries(headers).find(([name]) => name.toLowerCase() === 'host')?.[1];
  const host = String(given ?? `localhost:${port}`);
  const name = host.replace(/:\d+$/, '');
  const secure = options.tls && {
    servername: /^[\d.]+$|^\[/.test(name) ? '' : name,
    ...options.tls,
  };
  if (options.http2) return sendHttp2(port, target, options, host, secure);
  const all = given === undefined ? { host, ...headers } : headers;
  const to = { host: HOST, port, method, path: target, headers: all, agent: false, ...secure };
  const message = await new Promise<http.IncomingMessage>((resolve, reject) => {
    (secure ? https : http).request(to, resolve).on('error', reject).end(body);
  });
  const bytes = await buffer(message);
  return reply(message.statusCode ?? 0, message.headers, bytes, message.trailers);
}
