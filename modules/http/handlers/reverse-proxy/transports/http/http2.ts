import http2 from 'node:http2';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { HeaderMap } from '../../../../../../sdk/index.ts';
import {
  isRepeatable,
  type Call,
  type Connection,
  type ConnectionOwner,
  type ConnectionSettings,
} from './connection.ts';
import { sendBody, trailersOf } from './request-body.ts';

const { NGHTTP2_FLAG_END_STREAM, NGHTTP2_REFUSED_STREAM } = http2.constants;

/** What a back end is taken to allow until it has sent its settings, and the most that is used. */
const [FIRST_STREAMS, MOST_STREAMS] = [100, 250];
const STREAM_WINDOW = 1024 * 1024;

const ignore = () => undefined;

function headersOf(raw: string[] = []): HeaderMap {
  const headers = HeaderMap.fromWire(raw);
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

  constructor(socket: Socket, owner: ConnectionOwner, settings: ConnectionSettings) {
    this.#owner = owner;
    this.#settings = settings;
    this.#scheme = socket instanceof TLSSocket ? 'https' : 'http';
    const options = {
      createConnection: () => socket,
      settings: {
        enablePush: false,
        initialWindowSize: STREAM_WINDOW,
        maxHeaderListSize: settings.mostHeaderBytes,
      },
      maxHeaderListPairs: 10_000,
      maxSendHeaderBlockLength: 1024 * 1024,
      // In megabytes. It counts queued data, so it must hold a write on every stream.
      maxSessionMemory: 128,
      strictSingleValueFields: false,
    };
    const session = (this.#session = http2.connect(`${this.#scheme}://upstream`, options));
    session.on('error', ignore).once('close', () => owner.changed(this));
    session.once(
      'connect',
      () => session.destroyed || session.setLocalWindowSize(16 * STREAM_WINDOW),
    );
    session.on('remoteSettings', ({ maxConcurrentStreams = MOST_STREAMS }) => {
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
    headers.delete('connection');
    const options = { endStream: !body, waitForTrailers: !!body };
    const stream = this.#session.request([...pseudo, ...headers.toWire()], options);
    const isReused = this.#used;
    let state: 'sent' | 'answered' | 'over' = 'sent';
    let trailers: HeaderMap | undefined;
    let failure: unknown = new Error('it closed the stream early');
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
      const wasRefused = stream.rstCode === NGHTTP2_REFUSED_STREAM && !body;
      const wasLost = isReused && this.closed && isRepeatable(request);
      if (state === 'sent' && (wasRefused || wasLost)) this.#owner.restart(call, failure);
      else if (state !== 'over') receiver.fail(failure);
      if (this.#settings.idleTimeout === 0) this.#session.close();
      this.#owner.changed(this);
    });
    receiver.begin({ resume: () => void stream.resume(), cancel });
    sendBody(request, stream, this.#settings.continueTimeout, (error) => {
      receiver.fail(error);
      cancel();
    });
  }
}
