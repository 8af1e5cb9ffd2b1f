import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { fieldLines } from '../../../../sdk/http1/index.ts';
import type { HeaderMap, HttpWire } from '../../../../sdk/index.ts';
import { inBurst } from '../../../../sdk/net/index.ts';
import { connectionOptions, type RequestHead } from './request-head.ts';

/** A body up to this size is copied behind its head, which costs less than writing two pieces. */
const MOST_COPIED = 4 * 1024;
/** Smaller writes of one tick are joined. With this much waiting, the writer is told to wait. */
const WRITE_BUFFER = 32 * 1024;

/** What a response needs of its connection. */
export interface Carrier {
  readonly socket: Socket;
  /** Whether another request could follow, if the response that starts now is `whole` or not. */
  mayGoOn(isWhole: boolean): boolean;
  resumeBody(): void;
  /** Called when the last byte has left, or the socket has been destroyed. */
  readonly onSent: () => void;
  /** Stops reading HTTP, and gives up the socket. */
  detach(): Duplex;
}

const statusLine = (protocol: string, status: number) =>
  `${protocol} ${status} ${STATUS_CODES[status] ?? `status code ${status}`}\r\n`;

const OK = statusLine('HTTP/1.1', 200);

let dateLine = '';
let dateSecond = 0;

function currentDateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== dateSecond) dateLine = `Date: ${new Date(second * 1000).toUTCString()}\r\n`;
  dateSecond = second;
  return dateLine;
}

/** The whole answer to a request that could not be read. */
export function refusalText(status: number, reason: string): string {
  const body = `${status} ${STATUS_CODES[status]}: ${reason.replace(/[^ -~]/g, '?')}\n`;
  const headers = `Content-Type: text/plain\r\nX-Content-Type-Options: nosniff\r\nContent-Length: ${body.length}\r\n`;
  return `${statusLine('HTTP/1.1', status)}${headers}Connection: close\r\n\r\n${body}`;
}

const uncork = (socket: Socket) => socket.uncork();

/** Frames and writes one response. */
export class Http1Response implements HttpWire {
  /** Whether the head has left the connection open for another request. */
  keepsAlive = false;
  /** Whether the client still waits for leave to send its body. */
  awaitsContinue: boolean;
  readonly #carrier: Carrier;
  readonly #request: RequestHead;
  #isChunked = false;
  /** What has yet to be written: text, perhaps bytes, and text again. */
  #before = '';
  #bytes: Uint8Array | undefined = undefined;
  #after = '';

  constructor(carrier: Carrier, request: RequestHead) {
    this.#carrier = carrier;
    this.#request = request;
    this.awaitsContinue =
      request.hasBody && request.protocol === 'HTTP/1.1' && request.headers.has('expect');
  }

  resume(): void {
    this.#carrier.resumeBody();
  }

  inform(status: number, headers: HeaderMap): void {
    if (this.#request.protocol === 'HTTP/1.0') return;
    if (status === 100) this.awaitsContinue = false;
    const text = `${statusLine('HTTP/1.1', status)}${fieldLines(headers)}\r\n`;
    this.#carrier.socket.write(text, 'latin1');
  }

  head(status: number, headers: HeaderMap, rest: 'none' | 'whole' | 'stream'): void {
    const { protocol } = this.#request;
    const isOld = protocol === 'HTTP/1.0';
    const lacksLength = rest !== 'none' && !headers.has('content-length');
    const options = connectionOptions(headers);
    this.#isChunked = lacksLength && !isOld;
    this.keepsAlive =
      this.#request.keepsAlive &&
      !(lacksLength && isOld) &&
      !options.includes('close') &&
      this.#carrier.mayGoOn(rest !== 'stream');
    const connection = this.keepsAlive ? (isOld ? 'keep-alive' : '') : 'close';
    if (connection && options.length > 0) headers.set('Connection', connection);
    if (!this.#isChunked) headers.delete('trailer');

    let text = (status === 200 && !isOld ? OK : statusLine(protocol, status)) + fieldLines(headers);
    // Like the date, it stays out of the headers that the access log shows.
    if (connection && options.length === 0) text += `Connection: ${connection}\r\n`;
    if (!headers.has('date')) text += currentDateLine();
    this.#before = text + (this.#isChunked ? 'Transfer-Encoding: chunked\r\n\r\n' : '\r\n');
  }

  flush(): void {
    if (this.#before) this.#writeAll(undefined);
  }

  write(chunk: Uint8Array, done: () => void): boolean {
    const { socket } = this.#carrier;
    this.#frame(chunk, '');
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(uncork, socket);
    }
    this.#writeAll(done);
    if (socket.writableLength >= WRITE_BUFFER) socket.uncork();
    return socket.writableLength < WRITE_BUFFER;
  }

  end(chunk: Uint8Array | string | undefined, trailers: HeaderMap | undefined): void {
    const last = this.#isChunked ? `0\r\n${trailers ? fieldLines(trailers) : ''}\r\n` : '';
    if (chunk?.length) this.#frame(chunk, last);
    else this.#before += last;
    inBurst(this);
  }

  /** Writes the end of the response. */
  send(): void {
    const { socket, onSent } = this.#carrier;
    if (socket.destroyed) return;
    if ('encrypted' in socket) return this.#writeAll(onSent);
    // A plain socket nearly always takes it at once, and a callback would cost a tick.
    this.#writeAll(undefined);
    if (socket.writableLength > 0 || socket.errored) socket.write('', onSent);
    else onSent();
  }

  abort(): void {
    const { socket } = this.#carrier;
    // The client should get what has been written, and then the cut.
    socket.uncork();
    socket.destroy();
  }

  upgrade(headers: HeaderMap): Duplex {
    const { method, upgrade } = this.#request;
    if (upgrade === undefined && method !== 'CONNECT') {
      throw new Error('the client has not asked to switch protocols');
    }
    headers.delete('content-length');
    if (upgrade !== undefined) {
      headers.set('Connection', 'Upgrade');
      if (!headers.has('upgrade')) headers.set('Upgrade', upgrade);
    }
    const line = statusLine('HTTP/1.1', upgrade === undefined ? 200 : 101);
    this.#carrier.socket.write(`${line}${fieldLines(headers)}\r\n`, 'latin1');
    return this.#carrier.detach();
  }

  #frame(chunk: Uint8Array | string, last: string): void {
    const after = this.#isChunked ? `\r\n${last}` : last;
    if (this.#isChunked) this.#before += `${chunk.length.toString(16)}\r\n`;
    if (typeof chunk === 'string') this.#before += chunk + after;
    else if (chunk.length <= MOST_COPIED) this.#before += latin1(chunk) + after;
    else [this.#bytes, this.#after] = [chunk, after];
  }

  #writeAll(done: (() => void) | undefined): void {
    const { socket } = this.#carrier;
    const before = this.#before;
    const bytes = this.#bytes;
    this.#before = '';
    if (!bytes) return void socket.write(before, 'latin1', done);
    this.#bytes = undefined;
    socket.cork();
    if (before) socket.write(before, 'latin1');
    socket.write(bytes, this.#after ? undefined : done);
    if (this.#after) socket.write(this.#after, 'latin1', done);
    socket.uncork();
  }
}

const latin1 = (bytes: Uint8Array): string => Buffer.prototype.toString.call(bytes, 'latin1');
