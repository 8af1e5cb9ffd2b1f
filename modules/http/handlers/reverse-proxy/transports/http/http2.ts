import http2 from 'node:http2';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { HeaderMap } from '../../../../../../sdk/index.ts';
import {
  guardHttp2Session,
  guardHttp2Stream,
  limitReadAhead,
} from '../../../../../../sdk/net/index.ts';
import {
  isRepeatable,
  type Call,
  type Connection,
  type ConnectionOwner,
  type ConnectionSettings,
} from './connection.ts';
import { sendBody, trailersOf } from './request-body.ts';

const { NGHTTP2_FLAG_END_STREAM, NGHTTP2_REFUSED_STREAM } = http2.constants;
const { NGHTTP2_HTTP_1_1_REQUIRED, NGHTTP2_PROTOCOL_ERROR } = http2.constants;

/** What a back end is taken to allow until it has sent its settings, and the most that is used. */
const [FIRST_STREAMS, MOST_STREAMS] = [100, 250];
const KIB = 1024;
const CONNECTION_WINDOW = 16 * KIB * KIB;
/** How long a window stays narrow, so that settings do not go back and forth. */
const NARROW_MS = 1000;

/** The streams to all back ends that are open on this thread. */
let openStreams = 0;

/**
 * A slow client makes us hold its stream's whole window, yet a distant back end needs a wide one to
 * be quick. So windows are wide only while there are few streams.
 */
const streamWindow = () => (openStreams < 4 ? 1024 : openStreams < 16 ? 256 : 64) * KIB;

/** Node refuses responses that Go bears with, such as those with a Connection header. */
const NEEDS_HTTP1 = new Set([NGHTTP2_PROTOCOL_ERROR, NGHTTP2_HTTP_1_1_REQUIRED]);

const RESETS = new Map([
  [NGHTTP2_REFUSED_STREAM, 'it refused the stream'],
  [NGHTTP2_PROTOCOL_ERROR, 'the request or its answer broke the rules of HTTP/2; try versions 1.1'],
  [NGHTTP2_HTTP_1_1_REQUIRED, 'it wants this request in HTTP/1.1; set versions 1.1'],
]);

const ignore = () => undefined;

/** Blanks around a value mean nothing, and in HTTP/2 many peers refuse or drop a header for them. */
function withoutBlanks(text: string): string {
  const isBlank = (at: number) => text[at] === ' ' || text[at] === '\t';
  let [start, end] = [0, text.length];
  while (isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return text.slice(start, end);
}

function headersOf(raw: string[] = []): HeaderMap {
  const headers = HeaderMap.fromWire(raw.map(withoutBlanks));
  headers.deleteWhere((name) => name.startsWith(':'));
  return headers;
}

/**
 * Node also emits `end` for a stream that was reset, even without an error code. Only the end that
 * the back end has declared arrives while the stream is still open.
 */
function onWholeBody(stream: http2.ClientHttp2Stream, listener: () => void): void {
  const push = stream.push.bind(stream);
  stream.push = (chunk) => {
    if (chunk === null && !stream.closed) stream.once('end', listener);
    return push(chunk);
  };
}

/** One HTTP/2 connection, on node:http2. */
export class Http2Connection implements Connection {
  readonly multiplexed = true;
  readonly #session: http2.ClientHttp2Session;
  readonly #owner: ConnectionOwner;
  readonly #settings: ConnectionSettings;
  readonly #scheme: string;
  #streams = 0;
  #mostStreams = FIRST_STREAMS;
  #used = false;
  #greeted = false;
  #window = streamWindow();
  #windowSetAt = 0;

  constructor(socket: Socket, owner: ConnectionOwner, settings: ConnectionSettings) {
    this.#owner = owner;
    this.#settings = settings;
    this.#scheme = socket instanceof TLSSocket ? 'https' : 'http';
    const options = {
      createConnection: () => socket,
      settings: {
        enablePush: false,
        initialWindowSize: this.#window,
        maxHeaderListSize: settings.mostHeaderBytes,
      },
      maxHeaderListPairs: 10_000,
      maxSendHeaderBlockLength: 1024 * 1024,
      // In megabytes. It counts queued data, so it must hold a write on every stream.
      maxSessionMemory: 128,
      strictSingleValueFields: false,
      strictFieldWhitespaceValidation: false,
    };
    const connect = () => http2.connect(`${this.#scheme}://upstream`, options);
    const session = (this.#session = guardHttp2Session(socket, connect));
    session.on('error', ignore).once('close', () => owner.changed(this));
    session.once(
      'connect',
      () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW),
    );
    session.on('remoteSettings', ({ maxConcurrentStreams = MOST_STREAMS }) => {
      this.#greeted = true;
      this.#mostStreams = Math.min(maxConcurrentStreams, MOST_STREAMS);
      owner.changed(this);
    });
  }

  get closed(): boolean {
    return this.#session.destroyed;
  }

  get ready(): boolean {
    return this.#streams < this.#mostStreams && !this.#session.closed && !this.closed;
  }

  get idle(): boolean {
    return this.#streams === 0;
  }

  close(): void {
    this.#session.destroy();
  }

  send(call: Call): void {
    const { request, receiver } = call;
    const { target, host, headers, body } = request;
    const pseudo = [
      ':method',
      target.method,
      ':path',
      call.uri,
      ':authority',
      host,
      ':scheme',
      this.#scheme,
    ];
    headers.deleteWhere((name) => name === 'connection' || name === 'http2-settings');
    if (headers.has('te') && headers.getAll('te').join() !== 'trailers') headers.delete('te');
    this.#fitWindow();
    const options = { endStream: !body, waitForTrailers: !!body };
    const fields = [...pseudo, ...headers.toWire().map(withoutBlanks)];
    const stream = limitReadAhead(this.#session.request(fields, options));
    if (body) guardHttp2Stream(stream);
    const isReused = this.#used;
    let state: 'sent' | 'answered' | 'over' = 'sent';
    let trailers: HeaderMap | undefined;
    let failure: unknown;
    // Unlike `close`, this does not first end the request's body as if it were whole.
    const cancel = () => void stream.destroy(new DOMException('cancelled', 'AbortError'));
    const end = () => {
      if (state !== 'answered') return;
      state = 'over';
      this.#used = true;
      receiver.end(trailers);
      if (!stream.writableEnded) cancel();
    };

    this.#streams++;
    openStreams++;
    stream.on('error', (error) => (failure = error));
    stream.on('headers', ({ ':status': status }, _, raw?: string[]) => {
      if (Number(status) !== 100) receiver.inform(Number(status), headersOf(raw));
    });
    stream.on('response', ({ ':status': status = 0 }, flags, raw?: string[]) => {
      state = 'answered';
      receiver.head({ status, version: '2.0', headers: headersOf(raw) });
      // gRPC tells an error from an empty answer by whether the head also ends the stream.
      if (flags & NGHTTP2_FLAG_END_STREAM) end();
    });
    stream.on('data', (chunk: Buffer) => receiver.data(chunk) || stream.pause());
    stream.on('trailers', (_, __, raw?: string[]) => (trailers = headersOf(raw)));
    onWholeBody(stream, end);
    stream.on('wantTrailers', () => stream.sendTrailers(trailersOf(request)));
    stream.on('close', () => {
      this.#streams--;
      openStreams--;
      const wasRefused = stream.rstCode === NGHTTP2_REFUSED_STREAM && !body;
      const wasLost = isReused && this.closed && isRepeatable(request);
      const needsHttp1 = NEEDS_HTTP1.has(stream.rstCode) && state === 'sent' && !receiver.abandoned;
      if (state !== 'over') {
        const error = this.#explain(stream.rstCode, failure);
        if (state === 'sent' && (wasRefused || wasLost)) this.#owner.restart(call, error);
        else if (needsHttp1 && call.avoidHttp2) call.avoidHttp2(error);
        else receiver.fail(error);
      }
      if (this.#settings.idleTimeout === 0) this.#session.close();
      this.#owner.changed(this);
    });
    receiver.begin({ resume: () => void stream.resume(), cancel });
    sendBody(request, stream, this.#settings.continueTimeout, (error) => {
      receiver.fail(error);
      cancel();
    });
  }

  #fitWindow(): void {
    const window = streamWindow();
    if (window === this.#window) return;
    const now = performance.now();
    const isHasty = now - this.#windowSetAt < NARROW_MS || this.#session.pendingSettingsAck;
    if (window > this.#window && isHasty) return;
    [this.#window, this.#windowSetAt] = [window, now];
    this.#session.settings({ initialWindowSize: window });
  }

  /** Says in plain words why a stream has closed early. */
  #explain(code: number, cause: unknown): unknown {
    const isOfHttp2 = cause === undefined || `${Object(cause).code}`.startsWith('ERR_HTTP2_');
    if (!this.#greeted && (isOfHttp2 || this.#scheme === 'http')) {
      if (this.#scheme === 'https') return new Error('it hung up; it may need tls_client_auth');
      return new Error('it did not answer in plain HTTP/2; write http:// or https:// for h2c://');
    }
    if (!isOfHttp2) return cause;
    const words = this.closed ? 'it closed the connection early' : 'it closed the stream early';
    return new Error(RESETS.get(code) ?? words, { cause });
  }
}
