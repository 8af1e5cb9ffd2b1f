import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { BodyReader, LineReader } from '../../../../sdk/http1/index.ts';
import {
  messageOf,
  timerDelay,
  type ConnectionControl,
  type ConnectionReceiver,
  type HttpConnection,
  type HttpService,
  type IncomingConnection,
  type RequestReceiver,
} from '../../../../sdk/index.ts';
import { limitReadAhead, poolReads } from '../../../../sdk/net/index.ts';
import { checkStart, parseRequestHead, type RequestHead } from './request-head.ts';
import { Http1Response, refusalText, type Carrier } from './response.ts';

/** As in Caddy, a head may be this much over its limit. */
const HEAD_SLACK = 4096;
/** Of a body that no handler has read, this much is skipped to keep the connection. */
const MOST_SKIPPED = 256 * 1024;
/** Closing on unread bytes resets the connection, so the client first gets time to read. */
const LINGER_MS = 1000;
const PROBE_MS = 1000;
const HALF_CLOSED_PATIENCE_MS = 250;

function skipBlankLines(chunk: Buffer, start: number): number {
  let at = start;
  while (at < chunk.length && (chunk[at] === 0x0d || chunk[at] === 0x0a)) at++;
  return at;
}

/**
 * Serves the requests of one socket, one at a time. Bytes that come too early go back into the
 * socket, which then is not read until their turn.
 */
export class Http1Connection implements Carrier, ConnectionControl {
  readonly socket: Socket;
  readonly #service: HttpService;
  readonly #receiver: ConnectionReceiver;
  readonly #lines = new LineReader('request');
  /** The present request. They are unset when its response has left. */
  #head: RequestHead | undefined = undefined;
  #request: RequestReceiver | undefined = undefined;
  #response: Http1Response | undefined = undefined;
  /** Set until the last byte of a body has come, which may be after the response. */
  #body: BodyReader | undefined = undefined;
  #isBodyWanted = true;
  #skipped = 0;
  /** `last` takes no further request, `deaf` no further byte, and `closing` has answered. */
  #state: 'open' | 'last' | 'deaf' | 'closing' = 'open';
  #timer: NodeJS.Timeout | undefined = undefined;
  #probe: NodeJS.Timeout | undefined = undefined;

  constructor(connection: IncomingConnection & HttpConnection, service: HttpService) {
    this.socket = connection.socket;
    this.#service = service;
    this.#receiver = service.connect(connection, this);
  }

  start(): void {
    this.socket.on('data', this.#onBytes).on('end', this.#onEnd).on('close', this.#onClose);
    poolReads(this.socket).resume();
  }

  close(): void {
    if (!this.#request) this.#hangUp();
    else if (this.#state === 'open') this.#state = 'last';
  }

  abort(): void {
    this.socket.destroy();
  }

  mayGoOn(isWhole: boolean): boolean {
    if (this.#state !== 'open') return false;
    if (!this.#body) return true;
    // While a response streams, its handler may still read the body.
    return !this.#response?.awaitsContinue && (!isWhole || this.#body.remaining <= MOST_SKIPPED);
  }

  resumeBody(): void {
    this.#isBodyWanted = true;
    if (this.#body && this.#state !== 'deaf') this.socket.resume();
  }

  detach(): Duplex {
    const { socket } = this;
    socket.pause().off('data', this.#onBytes).off('end', this.#onEnd);
    clearTimeout(this.#timer);
    if (this.#body) this.#failBody('the protocol was switched before the end of the body');
    if (socket.readableEnded) socket.end();
    // As on a new stream, listening for data then makes it flow.
    return Object.assign(socket, { readableFlowing: null });
  }

  /** Takes the data of a body. */
  onData(data: Buffer): void {
    if (this.#request?.data(data) === false) this.#isBodyWanted = false;
  }

  readonly onSent = (): void => {
    if (this.socket.destroyed) return;
    const request = this.#request;
    const keepsAlive = this.#response?.keepsAlive && this.#state === 'open';
    this.#head = this.#request = this.#response = undefined;
    this.#skipped = 0;
    request?.closed(true);
    if (!keepsAlive) this.#hangUp();
    // A pipelined request waits for the next turn, so that other clients get theirs.
    else if (this.socket.isPaused()) setImmediate(() => this.socket.resume());
  };

  readonly #onBytes = (chunk: Buffer): void => {
    if (this.#state === 'closing' || this.#state === 'deaf') return this.#skip(chunk.length);
    let at = 0;
    let started: RequestReceiver | undefined;
    try {
      if (this.#body && !this.#request) {
        this.#skip((at = this.#readBody(this.#body, chunk, 0)));
        if (this.#body || this.#skipped > MOST_SKIPPED) return;
      }
      if (!this.#request) {
        at = this.#readHead(chunk, at);
        started = this.#request;
      }
      if (this.#body) at = this.#readBody(this.#body, chunk, at);
    } catch (error) {
      return this.#onFault(error, started !== undefined);
    }
    if (at < chunk.length) this.#putBack(chunk, at);
    else if (this.#body && !this.#isBodyWanted) this.#pause();
    started?.answer();
  };

  #readHead(chunk: Buffer, from: number): number {
    const lines = this.#lines;
    const isFirstPiece = !lines.started;
    const start = isFirstPiece ? skipBlankLines(chunk, from) : from;
    if (start === chunk.length) return start;
    const text = lines.read(chunk, start, 'blank line', this.#service.headerBytes + HEAD_SLACK);
    if (text === undefined) {
      if (isFirstPiece) this.#awaitHead(chunk.toString('latin1', start));
      return chunk.length;
    }
    if (!isFirstPiece) clearTimeout(this.#timer);
    const head = (this.#head = parseRequestHead(text, lines.lineEnds));
    this.#body = head.hasBody ? new BodyReader('request', head.framing) : undefined;
    this.#isBodyWanted = true;
    this.#response = new Http1Response(this, head);
    this.#request = this.#receiver.request(head, this.#response);
    return lines.end;
  }

  #awaitHead(start: string): void {
    checkStart(start);
    const giveUp = () => this.#refuse(408, 'the head of the request took too long');
    this.#timer = setTimeout(giveUp, timerDelay(this.#service.headerTimeout));
  }

  #readBody(body: BodyReader, chunk: Buffer, start: number): number {
    const end = body.read(chunk, start, this);
    if (body.done) {
      this.#body = undefined;
      this.#request?.end(body.trailers);
    }
    return end;
  }

  #putBack(chunk: Buffer, from: number): void {
    // A line end after a body is no reason to stop listening for the client's close.
    const maySwitch = this.#head?.upgrade !== undefined || this.#head?.method === 'CONNECT';
    const start = maySwitch ? from : skipBlankLines(chunk, from);
    if (start < chunk.length) this.#pause().unshift(chunk.subarray(start));
  }

  #skip(bytes: number): void {
    this.#skipped += bytes;
    if (this.#skipped <= MOST_SKIPPED) return;
    if (!this.#request) this.#hangUp();
    this.#pause();
  }

  #pause(): Socket {
    const { socket } = this;
    // A socket that is not read learns of a reset only by writing, for which no bytes are enough.
    const probe = () =>
      socket.isPaused() && socket.writable && !socket.writableLength && socket.write('');
    this.#probe ??= setInterval(probe, PROBE_MS);
    return limitReadAhead(socket).pause();
  }

  /** Nothing after bytes that could not be read is taken for a request. */
  #onFault(error: unknown, isUnanswered: boolean): void {
    if (this.#request && !isUnanswered) return this.#failBody(messageOf(error));
    if (this.#body && !this.#request) return this.#hangUp();
    this.#request?.closed(false);
    this.#request = undefined;
    this.#refuse(Object(error).status ?? 400, messageOf(error));
  }

  #failBody(reason: string): void {
    this.#state = 'deaf';
    this.#request?.fail(reason);
  }

  #refuse(status: number, reason: string): void {
    this.socket.write(refusalText(status, reason), 'latin1');
    this.#hangUp(true);
  }

  #hangUp(expectsMore = this.#body !== undefined || this.socket.readableLength > 0): void {
    const { socket } = this;
    if (this.#state === 'closing') return;
    this.#state = 'closing';
    clearTimeout(this.#timer);
    if (!expectsMore || socket.readableEnded) {
      // TLS has a last message to send.
      const isDone = socket.writableLength === 0 && !('encrypted' in socket);
      return isDone ? this.abort() : socket.destroySoon();
    }
    this.#timer = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.end().resume();
  }

  /**
   * A client that has closed its sending side may be waiting, as `nc -N` does, or may have left. Only
   * writing tells which, so the connection lasts for as long as there is something to write.
   */
  readonly #onEnd = (): void => {
    const { socket } = this;
    if (!this.#request) return socket.writableLength === 0 ? this.abort() : this.#hangUp();
    if (this.#body) this.#failBody('the request body was cut short');
    else this.#state = 'last';
    let written = socket.bytesWritten;
    this.#timer = setInterval(() => {
      if (socket.writableLength === 0 && socket.bytesWritten === written) socket.destroy();
      written = socket.bytesWritten;
    }, HALF_CLOSED_PATIENCE_MS);
  };

  readonly #onClose = (): void => {
    clearTimeout(this.#timer);
    clearInterval(this.#probe);
    this.#lines.clear();
    this.#receiver.closed();
  };
}
