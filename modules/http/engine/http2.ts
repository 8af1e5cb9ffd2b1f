import { randomBytes } from 'node:crypto';
import http2 from 'node:http2';
import type { Duplex } from 'node:stream';
import { HeaderMap } from '../../../sdk/index.ts';
import { RequestBody } from '../request/body.ts';
import type { RequestHead } from '../request/request.ts';
import type { Chunk } from '../response/base.ts';
import type { Transport } from '../response/root.ts';
import type { Binding } from '../server/load.ts';
import type { Connection } from './connection.ts';
import { answer, receive } from './dispatch.ts';

const { NGHTTP2_FLAG_END_STREAM, NGHTTP2_INTERNAL_ERROR } = http2.constants;

const MOST_STREAMS = 250;
/** The default of 64 KiB would hold an upload to that much for each round trip. */
const RECEIVE_WINDOW = 1024 * 1024;

const CONNECTION_HEADERS = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
  'te',
]);
const isConnectionHeader = (name: string) => CONNECTION_HEADERS.has(name);

function asObject(headers: HeaderMap): Record<string, string[]> {
  const wire = headers.toWire();
  const values = new Map<string, string[]>();
  for (let i = 0; i < wire.length; i += 2) {
    const name = (wire[i] ?? '').toLowerCase();
    if (!isConnectionHeader(name)) values.getOrInsert(name, []).push(wire[i + 1] ?? '');
  }
  return Object.fromEntries(values);
}

class Http2Transport implements Transport {
  readonly #stream: http2.ServerHttp2Stream;
  readonly #mayUpgrade: boolean;
  #rest: 'none' | 'whole' | 'stream' = 'none';

  constructor(stream: http2.ServerHttp2Stream, mayUpgrade: boolean) {
    this.#stream = stream;
    this.#mayUpgrade = mayUpgrade;
  }

  /** A stream is reset a moment before it says so, and then refuses every call. */
  get #gone(): boolean {
    return this.#stream.closed || this.#stream.destroyed;
  }

  inform(status: number, headers: HeaderMap): void {
    if (!this.#gone) this.#stream.additionalHeaders({ ...asObject(headers), ':status': status });
  }

  head(status: number, headers: HeaderMap, rest: 'none' | 'whole' | 'stream'): void {
    if (this.#gone) return;
    const closing = headers.get('connection')?.toLowerCase() === 'close';
    headers.deleteWhere(isConnectionHeader);
    this.#rest = rest;
    const options = { endStream: rest === 'none', waitForTrailers: rest === 'stream' };
    this.#stream.respond([':status', String(status), ...headers.toWire()], options);
    if (closing) this.#stream.session?.close();
  }

  flush(): void {}

  write(chunk: Uint8Array, done: () => void): boolean {
    // With `done` never called, the writer waits for the close that is about to come.
    return !this.#gone && this.#stream.write(chunk, done);
  }

  end(chunk: Chunk | undefined, trailers: HeaderMap | undefined): void {
    const stream = this.#stream;
    if (this.#gone) return;
    if (this.#rest === 'stream') {
      stream.once('wantTrailers', () => stream.sendTrailers(trailers ? asObject(trailers) : {}));
    }
    if (this.#rest !== 'none') stream.end(chunk);
    // A client that is still sending has no more use for the stream; a reset without error says so.
    if (!stream.endAfterHeaders) stream.resume();
  }

  abort(): void {
    // `close` would first end the body as if it were whole.
    this.#stream.destroy(Object.assign(new Error('aborted'), { code: NGHTTP2_INTERNAL_ERROR }));
  }

  upgrade(headers: HeaderMap): Duplex {
    if (!this.#mayUpgrade) throw new Error('the client has not asked to switch protocols');
    headers.delete('content-length');
    headers.delete('sec-websocket-accept');
    this.head(200, headers, 'whole');
    return this.#stream;
  }
}

const isOfEngine = (name: string) => name.startsWith(':') || name === 'host';

function headOf(pseudo: http2.IncomingHttpHeaders, raw: string[]): RequestHead {
  const headers = HeaderMap.fromWire(raw);
  headers.deleteWhere(isOfEngine);
  const cookies = headers.getAll('cookie');
  if (cookies.length > 1) headers.set('cookie', cookies.join('; '));
  const upgrade = pseudo[':protocol']?.toString();
  if (upgrade !== undefined) {
    // An extended CONNECT (RFC 8441) is shown to handlers as the HTTP/1.1 request it stands for.
    headers.set('Connection', 'Upgrade');
    headers.set('Upgrade', upgrade);
    if (upgrade === 'websocket')
      headers.set('Sec-WebSocket-Key', randomBytes(16).toString('base64'));
  }
  const host = pseudo[':authority'] ?? pseudo.host ?? '';
  const method = upgrade === undefined ? (pseudo[':method'] ?? '') : 'GET';
  return { method, uri: pseudo[':path'] ?? host, host, protocol: 'HTTP/2.0', headers, upgrade };
}

const ignore = () => undefined;

/** Serves HTTP/2, on node:http2, over a connection that has agreed on it. */
export function serveHttp2(connection: Connection, binding: () => Binding): void {
  const { socket } = connection;
  const { headerBytes } = binding().server.limits;
  socket.allowHalfOpen = false;
  const options = {
    settings: {
      enableConnectProtocol: true,
      maxConcurrentStreams: MOST_STREAMS,
      maxHeaderListSize: headerBytes * 4,
      initialWindowSize: RECEIVE_WINDOW,
    },
    maxHeaderListPairs: Math.max(headerBytes / 8, 128),
    maxSendHeaderBlockLength: 1024 * 1024,
    // In megabytes. It counts queued response data, so it must hold a write on every stream.
    maxSessionMemory: 128,
    strictSingleValueFields: false,
  };
  const session = http2.performServerHandshake(socket, options);
  connection.closeGently = () => session.close();
  session.on('error', ignore).once('connect', () => {
    if (!session.destroyed) session.setLocalWindowSize(RECEIVE_WINDOW * 2);
  });

  session.on('stream', (stream, pseudo, flags, raw: string[]) => {
    const size = raw.reduce((sum, text) => sum + text.length + 2, 0);
    const head = headOf(pseudo, raw);
    const isTunnel = pseudo[':method'] === 'CONNECT';
    const transport = new Http2Transport(stream, isTunnel);
    stream.on('error', ignore);
    if (size > headerBytes) return transport.head(431, new HeaderMap(), 'none');

    const hasBody = !isTunnel && (flags & NGHTTP2_FLAG_END_STREAM) === 0;
    const awaitsContinue = hasBody && head.headers.get('expect')?.toLowerCase() === '100-continue';
    const body = hasBody
      ? new RequestBody(stream, {
          begin: () =>
            awaitsContinue && !stream.headersSent && transport.inform(100, new HeaderMap()),
          finish: () => !stream.aborted,
        })
      : undefined;
    const arrival = receive(binding(), connection, head, transport, body);
    if (hasBody) {
      stream.once('trailers', (_trailers, _flags, rawTrailers: string[] = []) => {
        arrival.request.trailers.appendAll(HeaderMap.fromWire(rawTrailers));
      });
    }
    stream.on('close', () => connection.finish(arrival, !stream.aborted && !stream.rstCode));
    answer(arrival);
  });
}
