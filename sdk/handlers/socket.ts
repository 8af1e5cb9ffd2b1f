// A node:http app writes its response to a socket, as HTTP/1.1. This socket reads that text and
// passes on what it means, so all of `ServerResponse` works, on every version of HTTP, and so do
// libraries that answer an upgrade by hand.
import { Duplex, type Readable } from 'node:stream';
import { BodyReader, bodyFraming, LineReader, parseFields } from '../http1/index.ts';
import { limitReadAhead } from '../net/pump.ts';
import { familyOf, setHead, type BridgedRequest, type BridgedResponse } from './bridge.ts';

const MOST_HEAD_BYTES = 2 ** 20;
/** Node counts only the bytes that wait to be read, and each of those may be an object. */
const READ_AHEAD = 1024;
const OPTIONS = { readableHighWaterMark: READ_AHEAD, writableHighWaterMark: 16 * 1024 };

type Done = (error?: Error | null) => void;

/** Takes the outcome of an exchange. */
export interface Settlement {
  resolve(): void;
  reject(error: unknown): void;
}

/** The socket of one request. */
export class RequestSocket extends Duplex {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
  readonly localPort: number;
  readonly encrypted: true | undefined;
  timeout = 0;
  bytesWritten = 0;
  /** What `resume` sets flowing: the request's body, and after an upgrade the client's bytes. */
  source: Readable | undefined = undefined;

  readonly #method: string;
  readonly #response: BridgedResponse;
  readonly #outcome: Settlement;
  readonly #head = new LineReader('response');
  #body: BodyReader | undefined = undefined;
  #endsWithSocket = false;
  #parts: Buffer[] = [];
  #tunnel: Duplex | undefined = undefined;
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    request: BridgedRequest,
    isSecure: boolean,
    response: BridgedResponse,
    outcome: Settlement,
  ) {
    super(OPTIONS);
    this.remoteAddress = request.clientIp;
    this.remotePort = request.connection.remotePort;
    this.localAddress = request.connection.localAddress;
    this.localPort = request.connection.localPort;
    this.encrypted = isSecure || undefined;
    this.#method = request.method;
    this.#response = response;
    this.#outcome = outcome;
  }

  get remoteFamily(): string {
    return familyOf(this.remoteAddress);
  }

  get isUpgraded(): boolean {
    return this.#tunnel !== undefined;
  }

  address(): { address: string; family: string; port: number } {
    const { localAddress: address, localPort: port } = this;
    return { address, family: familyOf(address), port };
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    clearTimeout(this.#timer);
    this.timeout = milliseconds;
    this.#timer =
      milliseconds > 0 ? setTimeout(() => this.emit('timeout'), milliseconds).unref() : undefined;
    return listener ? this.once('timeout', listener) : this;
  }

  // The real connection is the server's to tune.
  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  destroySoon(): void {
    this.end(() => this.destroy());
  }

  /** Gives a chunk of `source` to its reader, and stops the source if that has enough. */
  deliver(reader: Readable, chunk: Uint8Array): void {
    this.#timer?.refresh();
    if (!reader.push(chunk)) this.source?.pause();
  }

  /** The app has written all that it will. */
  complete(): void {
    if (this.#response.ended) return;
    if (this.#endsWithSocket) this.#end(undefined);
    else this.destroy(new Error('the app has ended its response before it was complete'));
  }

  override _read(): void {
    this.source?.resume();
  }

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    const buffers = chunks.map(({ chunk }) => chunk);
    this._write(Buffer.concat(buffers), 'buffer', done);
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    this.#timer?.refresh();
    this.bytesWritten += chunk.length;
    let hasRoom = true;
    try {
      let at = 0;
      while (!this.#body && !this.#tunnel && at < chunk.length) at = this.#readHead(chunk, at);
      if (this.#tunnel) return void this.#tunnel.write(chunk.subarray(at), done);
      if (this.#body && !this.#response.ended) hasRoom = this.#readBody(this.#body, chunk, at);
    } catch (error) {
      return done(error instanceof Error ? error : new Error(String(error)));
    }
    // A writer that is never held back must not keep the thread to itself.
    if (this.#response.ended) done();
    else if (hasRoom) setImmediate(done);
    else void this.#response.drained().then(() => setImmediate(done));
  }

  override _final(done: Done): void {
    if (this.#tunnel) return void this.#tunnel.end(() => done());
    this.complete();
    done();
    this.destroy();
  }

  override _destroy(error: Error | null, done: Done): void {
    clearTimeout(this.#timer);
    this.#tunnel?.destroy();
    const response = this.#response;
    if (error && !response.ended && !response.closed) this.#outcome.reject(error);
    else if (!response.ended) response.abort();
    this.#outcome.resolve();
    done(error);
  }

  /** For the `BodyReader`. */
  onData(data: Buffer): void {
    this.#parts.push(data);
  }

  #readHead(chunk: Buffer, start: number): number {
    const text = this.#head.read(chunk, start, 'blank line', MOST_HEAD_BYTES);
    if (text === undefined) return chunk.length;
    const status = Number(/^HTTP\/1\.\d (\d{3})/.exec(text)?.[1]);
    if (!(status >= 100)) throw new Error('the app has written something that is not HTTP');
    const headers = parseFields('response', text, text.indexOf('\n') + 1);
    const response = this.#response;
    if (status === 101 || (this.#method === 'CONNECT' && status >= 200 && status < 300)) {
      setHead(response, status, headers);
      this.#open(response.upgrade());
    } else if (status >= 200) {
      const hasBody = this.#method !== 'HEAD' && status !== 204 && status !== 304;
      const framing = hasBody ? (bodyFraming('response', headers) ?? Infinity) : 0;
      if (framing === 'chunked') headers.delete('content-length');
      this.#endsWithSocket = framing === Infinity;
      this.#body = new BodyReader('response', framing);
      setHead(response, status, headers);
    } else if (status !== 100) {
      response.inform(status, headers);
    }
    return this.#head.end;
  }

  #readBody(body: BodyReader, chunk: Buffer, start: number): boolean {
    const response = this.#response;
    body.read(chunk, start, this);
    const parts = this.#parts;
    const data = parts.length > 1 ? Buffer.concat(parts) : parts[0];
    this.#parts = [];
    if (body.trailers) response.trailers.appendAll(body.trailers);
    if (body.done) return (this.#end(data), true);
    // Node lets a writer use its buffer again once it has been called back.
    const hasRoom = !data || response.write(Buffer.from(data));
    if (!data || body.remaining === Infinity) response.flush();
    return hasRoom;
  }

  #end(last: Buffer | undefined): void {
    this.#response.end(last);
    this.#outcome.resolve();
  }

  #open(tunnel: Duplex): void {
    this.#tunnel = this.source = limitReadAhead(tunnel);
    tunnel
      .on('data', (chunk: Uint8Array) => this.deliver(this, chunk))
      .on('end', () => this.push(null))
      .on('error', () => this.destroy())
      .on('close', () => {
        // What the client sent before it closed is still the app's to read.
        if (!tunnel.readableEnded || this.readableEnded || !this.readableFlowing) this.destroy();
        else this.once('end', () => this.destroy());
      })
      .resume();
    this.#outcome.resolve();
  }
}
