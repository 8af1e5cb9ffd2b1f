// HTTP/2 on node:http2, which is nghttp2. That is loaded when the first such client comes.
import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  defineModule,
  field,
  HeaderMap,
  type ConnectionControl,
  type ConnectionReceiver,
  type HttpConnection,
  type HttpService,
  type HttpWire,
  type IncomingConnection,
  type RequestReceiver,
} from '../../../sdk/index.ts';
import { guardHttp2Session, guardHttp2Stream, limitReadAhead } from '../../../sdk/net/index.ts';
import { fieldsOf, forTunnel, headOf, MOST_FIELDS, mostHeadBytes, takeClose } from './fields.ts';

const END_STREAM = 0x1;
const [INTERNAL_ERROR, ENHANCE_YOUR_CALM] = [0x2, 0xb];

const MOST_STREAMS = 250;
/** A client that waits for answers cannot open this many in one turn of the event loop. */
const MOST_STREAMS_AT_ONCE = 5 * MOST_STREAMS;
/**
 * Node reopens the connection's window at once, so only the streams' windows bound what waits unread.
 * A few uploads get a wide one, as each sends only that much in a round trip. Many get a narrow one.
 */
const WINDOW = { wide: 1024 * 1024, narrow: 64 * 1024 };
const MOST_WIDE_UPLOADS = 4;
/** What a client may send before it acknowledges the narrow window, and how often that is checked. */
const UNACKNOWLEDGED = { mostBytes: 16 * 1024 * 1024, checkMs: 10 };

/** Before a GOAWAY: the quiet round trips to wait for, the pause in each, and the limit on it all. */
const LULL = { rounds: 2, pauseMs: 10, mostMs: 1000 };

const ignore = () => undefined;

function asObject(headers: HeaderMap): Record<string, string[]> {
  const fields = fieldsOf(headers);
  const values = new Map<string, string[]>();
  for (let i = 0; i < fields.length; i += 2) {
    values.getOrInsert(fields[i] ?? '', []).push(fields[i + 1] ?? '');
  }
  return Object.fromEntries(values);
}

/**
 * Node refuses a status above 599, and a body with 205. It checks the number and sends the text, so
 * such a status is given as an object that has both. The runtime is pinned, and a test holds this.
 */
const statusField = (status: number): string =>
  status < 600 && status !== 205
    ? String(status)
    : Object({ valueOf: () => 200, toString: () => String(status) });

/** One response on its stream. */
class Http2Response implements HttpWire {
  readonly #stream: ServerHttp2Stream;
  readonly #mayUpgrade: boolean;
  #rest: 'none' | 'whole' | 'stream' = 'none';

  constructor(stream: ServerHttp2Stream, mayUpgrade: boolean) {
    this.#stream = stream;
    this.#mayUpgrade = mayUpgrade;
  }

  /** A stream is reset a moment before it says so, and then refuses every call. */
  get #gone(): boolean {
    return this.#stream.closed || this.#stream.destroyed;
  }

  resume(): void {
    if (!this.#stream.destroyed) this.#stream._read(0);
  }

  inform(status: number, headers: HeaderMap): void {
    if (!this.#gone) this.#stream.additionalHeaders({ ...asObject(headers), ':status': status });
  }

  head(status: number, headers: HeaderMap, rest: 'none' | 'whole' | 'stream'): void {
    if (this.#gone) return;
    const closing = takeClose(headers);
    const fields = fieldsOf(headers, [':status', statusField(status)]);
    this.#rest = rest;
    this.#stream.respond(fields, {
      endStream: rest === 'none',
      waitForTrailers: rest === 'stream',
    });
    if (closing) this.#stream.session?.close();
  }

  flush(): void {}

  write(chunk: Uint8Array, done: () => void): boolean {
    // With `done` never called, the writer waits for the close that is about to come.
    return !this.#gone && this.#stream.write(chunk, done);
  }

  end(chunk: Uint8Array | string | undefined, trailers: HeaderMap | undefined): void {
    const stream = this.#stream;
    if (this.#gone) return;
    if (this.#rest === 'stream') {
      stream.once('wantTrailers', () => stream.sendTrailers(trailers ? asObject(trailers) : {}));
    }
    if (this.#rest !== 'none') stream.end(chunk);
    if (stream.endAfterHeaders || stream.state.remoteClose) return;
    if (stream.writableFinished) this.#stopUpload(1);
    else stream.once('finish', () => this.#stopUpload(1));
  }

  abort(): void {
    // `close` would first end the body as if it were whole.
    this.#stream.destroy(Object.assign(new Error('aborted'), { code: INTERNAL_ERROR }));
  }

  upgrade(headers: HeaderMap): Duplex {
    if (!this.#mayUpgrade) throw new Error('the client has not asked to switch protocols');
    this.head(200, forTunnel(headers), 'whole');
    return this.#stream;
  }

  /** A reset without an error tells a client to stop sending. It must not overtake the response. */
  #stopUpload(delay: number): void {
    if (this.#gone) return;
    if (this.#stream.state.localClose) this.#stream.close();
    else setTimeout(() => this.#stopUpload(Math.min(2 * delay, 1000)), delay).unref();
  }
}

/**
 * Node hands a stream its frames through `push`, and opens the window while that returns true. So the
 * server gets each frame as it comes, and can count it against what all bodies may hold.
 */
function readBody(stream: ServerHttp2Stream, request: RequestReceiver): void {
  const push = stream.push.bind(stream);
  let trailers: HeaderMap | undefined;
  stream.push = (chunk: Buffer | null) => (chunk ? request.data(chunk) : push(null));
  stream.on('trailers', (_, _flags, raw: string[] = []) => (trailers = HeaderMap.fromWire(raw)));
  stream
    .on('data', (early: Buffer) => request.data(early))
    .once('end', () => {
      if (stream.aborted) request.fail('the request body was cut short');
      else request.end(trailers);
    });
}

class Http2Connection implements ConnectionControl {
  readonly #session: ServerHttp2Session;
  readonly #service: HttpService;
  readonly #receiver: ConnectionReceiver;
  readonly #socket: Socket;
  #openedAtOnce = 0;
  #uploads = 0;
  #window = WINDOW.wide;
  /** The requests that wait to be answered behind the GOAWAY. */
  #held: Set<RequestReceiver> | undefined = undefined;

  constructor(connection: IncomingConnection & HttpConnection, service: HttpService) {
    const { socket } = connection;
    const options = {
      settings: {
        enableConnectProtocol: true,
        maxConcurrentStreams: MOST_STREAMS,
        // Beyond this Node resets the stream, and up to it we can say why.
        maxHeaderListSize: service.headerBytes + 64 * 1024,
        initialWindowSize: this.#window,
      },
      maxHeaderListPairs: MOST_FIELDS,
      maxSendHeaderBlockLength: 1024 * 1024,
      // In megabytes. It counts queued response data, so it must hold a write on every stream.
      maxSessionMemory: 128,
      // nghttp2's limit counts every reset, also of streams that a client has read and then left.
      streamResetBurst: 100_000,
      streamResetRate: 10_000,
      strictSingleValueFields: false,
      strictFieldWhitespaceValidation: false,
    };
    socket.allowHalfOpen = false;
    this.#socket = socket;
    this.#service = service;
    const { performServerHandshake } = process.getBuiltinModule('node:http2');
    this.#session = guardHttp2Session(socket, () => performServerHandshake(socket, options));
    this.#receiver = service.connect(connection, this);
  }

  start(): void {
    const session = this.#session;
    this.#socket.once('close', () => this.#receiver.closed());
    session.on('error', ignore).once('connect', () => {
      if (!session.destroyed) session.setLocalWindowSize(2 * WINDOW.wide);
    });
    session.on('stream', (stream, pseudo, flags, raw: string[]) => {
      stream.on('error', ignore);
      if (!this.#isFlooded()) this.#serve(stream, pseudo, flags, raw);
    });
  }

  close(): void {
    this.#session.close();
  }

  /**
   * A GOAWAY refuses the requests that cross it, and not every client sends those again. Node cannot
   * send the warning that RFC 9113 has for that. But most clients ask when they have had an answer, so
   * answers are held back until the client has fallen silent, and the GOAWAY goes ahead of them.
   */
  retire(): void {
    if (this.#held || this.#session.closed) return;
    const held = (this.#held = new Set<RequestReceiver>());
    void Promise.race([this.#lull().catch(ignore), sleep(LULL.mostMs)]).then(() => {
      this.#held = undefined;
      this.#session.close();
      for (const request of held) request.answer();
    });
  }

  async #lull(): Promise<void> {
    const session = this.#session;
    for (let quiet = 0; quiet < LULL.rounds && this.#held;) {
      const before = session.state.lastProcStreamID;
      await sleep(LULL.pauseMs);
      await new Promise((resolve) => session.ping(resolve));
      quiet = session.state.lastProcStreamID === before ? quiet + 1 : 0;
    }
  }

  abort(): void {
    this.#socket.destroy();
  }

  /** A client that resets its streams as it opens them is not held back by their limit. */
  #isFlooded(): boolean {
    if (++this.#openedAtOnce === MOST_STREAMS) setImmediate(() => (this.#openedAtOnce = 0));
    if (this.#openedAtOnce <= MOST_STREAMS_AT_ONCE) return false;
    this.#session.destroy(undefined, ENHANCE_YOUR_CALM);
    return true;
  }

  #serve(stream: ServerHttp2Stream, pseudo: IncomingHttpHeaders, flags: number, raw: string[]) {
    const isTunnel = pseudo[':method'] === 'CONNECT';
    const head = headOf('HTTP/2.0', pseudo, raw, !isTunnel && (flags & END_STREAM) === 0);
    const response = new Http2Response(stream, isTunnel);
    if (head.size > mostHeadBytes(this.#service)) {
      response.head(431, new HeaderMap(), 'none');
      return response.end(undefined, undefined);
    }
    const request = this.#receiver.request(head, response);
    if (head.hasBody) readBody(stream, request);
    if (isTunnel) limitReadAhead(stream);
    if (head.hasBody || isTunnel) {
      guardHttp2Stream(stream);
      this.#countUploads(1);
      stream.once('close', () => this.#countUploads(-1));
    }
    // Node keeps a closed stream for a while, and with a listener left on it the whole exchange.
    stream.once('close', () => request.closed(!stream.aborted && !stream.rstCode));
    if (!this.#held) return request.answer();
    this.#held.add(request);
    stream.once('close', () => this.#held?.delete(request));
  }

  #countUploads(change: number): void {
    this.#uploads += change;
    const isMany = this.#uploads > MOST_WIDE_UPLOADS;
    const window = isMany ? WINDOW.narrow : this.#uploads === 0 ? WINDOW.wide : this.#window;
    if (window === this.#window || this.#session.destroyed) return;
    // Node ends a session that has too many settings unacknowledged.
    if (!isMany && this.#session.pendingSettingsAck) return;
    this.#window = window;
    this.#session.settings({ initialWindowSize: window });
    if (isMany) this.#awaitAcknowledgement(this.#socket.bytesRead);
  }

  #awaitAcknowledgement(readBefore: number): void {
    const session = this.#session;
    if (session.destroyed || !session.pendingSettingsAck) return;
    const read = this.#socket.bytesRead - readBefore;
    if (read > UNACKNOWLEDGED.mostBytes) session.destroy(undefined, ENHANCE_YOUR_CALM);
    else setTimeout(() => this.#awaitAcknowledgement(readBefore), UNACKNOWLEDGED.checkMs).unref();
  }
}

export default defineModule({
  id: 'http.engines.h2',
  description: 'Speaks HTTP/2: over TLS as `h2`, and without it as `h2c`.',
  schema: field.object({}),
  provision: () => ({
    alpn: 'h2',
    preface: 'PRI * HTTP/2.0',
    serve: (connection, service) => new Http2Connection(connection, service).start(),
  }),
});
