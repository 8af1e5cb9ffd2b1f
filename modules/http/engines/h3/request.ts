// One request stream: reads its head, body and trailers, and ends the exchange.
import type { Duplex } from 'node:stream';
import {
  HeaderMap,
  timerDelay,
  type ConnectionReceiver,
  type HttpService,
  type RequestReceiver,
} from '../../../../sdk/index.ts';
import { headOf, mostHeadBytes } from '../fields.ts';
import {
  Code,
  ConnectionError,
  Frame,
  FrameReader,
  isKnownFrame,
  type FrameHandler,
} from './frames.ts';
import { areHeaders, readRequest, type RequestFields } from './message.ts';
import { decodeFields } from './qpack.ts';
import { Http3Response, tunnelOf, type ResponseOwner } from './response.ts';
import { Reader } from './wire.ts';

/** Of unfinished heads: what a stream may always hold, and what all of a thread may. */
const GATHERED = { stream: 4 * 1024, thread: 32 * 2 ** 20 };
/**
 * Some clients send the end of a request after its head. One that has no length, and is not of a
 * method that usually has a body, is given this long to show whether it has one.
 */
const BODY_PATIENCE_MS = 200;
const WITH_BODY = new Set(['POST', 'PUT', 'PATCH']);

/** What a request needs of its connection. */
export type RequestOwner = ResponseOwner['connection'] & {
  readonly service: HttpService;
  readonly receiver: ConnectionReceiver;
  forget(id: number): void;
};

export class RequestStream implements FrameHandler, ResponseOwner {
  readonly id: number;
  readonly connection: RequestOwner;
  tunnel: Duplex | undefined = undefined;
  readonly #response = new Http3Response(this);
  readonly #frames = new FrameReader(this);
  /** `ignored` once nothing more that the client sends matters. */
  #stage: 'head' | 'body' | 'trailers' | 'ignored' = 'head';
  /** A head that the server has not been told of yet. */
  #head: (RequestFields & { fields: string[] }) | undefined = undefined;
  #request: RequestReceiver | undefined = undefined;
  #isAnswering = false;
  #trailers: HeaderMap | undefined = undefined;
  #bodyLeft: number | undefined = undefined;
  /** While the handlers are behind, the client gets no credit for what it has sent. */
  #isPaused = false;
  #uncredited = 0;
  #isRead = false;
  #isSent = false;
  #isClosed = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(id: number, connection: RequestOwner) {
    const { headerTimeout } = connection.service;
    this.id = id;
    this.connection = connection;
    this.#timer = setTimeout(
      () => this.close(Code.requestIncomplete),
      timerDelay(headerTimeout),
    ).unref();
  }

  data(bytes: Buffer, isLast: boolean): void {
    const frames = this.#frames;
    frames.read(new Reader(bytes));
    if (this.#stage === 'ignored') return;
    if (frames.gathered > GATHERED.stream && FrameReader.gatheredOnThread > GATHERED.thread) {
      return this.close(this.#request ? Code.excessiveLoad : Code.requestRejected);
    }
    if (isLast) return this.#readEnd();
    this.#uncredited += bytes.length;
    if (!this.#isPaused) this.resume();
    const { length, pseudo } = this.#head ?? {};
    const method = pseudo?.[':method'];
    if (length !== undefined || method === 'CONNECT' || WITH_BODY.has(method ?? ''))
      this.#announce(length !== 0);
    else if (method) this.#timer ??= setTimeout(() => this.#announceLate(), BODY_PATIENCE_MS);
    this.#answer();
  }

  begin(type: number, length: number): 'whole' | 'parts' | 'skip' {
    if (!isKnownFrame(type)) return 'skip';
    const stage = this.#stage;
    if (type === Frame.data && stage === 'body') {
      if (this.#bodyLeft !== undefined && (this.#bodyLeft -= length) < 0) this.close(Code.message);
      else if (length > 0) this.#announce(true);
      return 'parts';
    }
    if (type !== Frame.headers || stage === 'trailers' || this.tunnel) {
      throw new ConnectionError(
        Code.frameUnexpected,
        `a request has a frame of type ${type} out of place`,
      );
    }
    if (length <= mostHeadBytes(this.connection.service)) return 'whole';
    this.#refuseSize();
    return 'skip';
  }

  payload(type: number, bytes: Buffer): void {
    if (type === Frame.data) {
      const hasRoom = this.tunnel ? this.tunnel.push(bytes) : this.#request?.data(bytes);
      this.#isPaused = !hasRoom;
      return;
    }
    const fields = decodeFields(bytes, mostHeadBytes(this.connection.service));
    if (!fields) return this.#refuseSize();
    if (this.#stage === 'body') {
      if (!areHeaders(fields)) return this.close(Code.message);
      this.#stage = 'trailers';
      this.#trailers = HeaderMap.fromWire(fields);
      return;
    }
    const request = readRequest(fields);
    if (!request) return this.close(Code.message);
    this.#stopTimer();
    this.#stage = 'body';
    this.#head = { ...request, fields };
    if (request.pseudo[':method'] === 'CONNECT') this.tunnel = tunnelOf(this.#response);
    else this.#bodyLeft = request.length;
  }

  sent(length: number, isLast: boolean): void {
    this.#response.sent(length);
    this.#isSent ||= isLast;
    this.#closeIfDone();
  }

  /** The client has given up sending. */
  reset(): void {
    if (!this.#request || this.tunnel) return this.close(Code.requestIncomplete);
    this.#ignoreRest();
    this.#request.fail('the request body was cut short');
  }

  resume(): void {
    this.#isPaused = false;
    if (this.#uncredited > 0 && !this.#isClosed)
      this.connection.quic.consume(this.id, this.#uncredited);
    this.#uncredited = 0;
  }

  abort(): void {
    this.close(Code.internal);
  }

  /** Ends the exchange. With any code but `none`, the response is cut off. */
  close(code: number): void {
    if (this.#isClosed) return;
    const { id, connection } = this;
    const isComplete = code === Code.none;
    this.#isClosed = true;
    this.#ignoreRest();
    this.#response.close();
    if (!isComplete) connection.quic.reset(id, code);
    connection.quic.release(id, code);
    // A tunnel that has ended well may still have bytes for its reader.
    if (!isComplete || !this.#response.isUpgraded) this.tunnel?.destroy();
    this.#request?.closed(isComplete || this.#response.isUpgraded);
    connection.forget(id);
  }

  #readEnd(): void {
    if (!this.#frames.isBetweenFrames)
      throw new ConnectionError(Code.frame, 'a stream ends within a frame');
    if (this.#stage === 'head') return this.close(Code.requestIncomplete);
    if (this.#bodyLeft) return this.close(Code.message);
    this.#isRead = true;
    this.#announce(this.#trailers !== undefined);
    if (this.tunnel) this.tunnel.push(null);
    else this.#request?.end(this.#trailers);
    this.#answer();
    this.#closeIfDone();
  }

  #announce(hasBody: boolean): void {
    if (!this.#head) return;
    const { pseudo, fields, length } = this.#head;
    this.#head = undefined;
    this.#stopTimer();
    const head = headOf('HTTP/3.0', pseudo, fields, hasBody && !this.tunnel);
    // It may have been repeated, which back ends refuse, or read as a list.
    if (length !== undefined) head.headers.set('content-length', String(length));
    this.#request = this.connection.receiver.request(head, this.#response);
  }

  #announceLate(): void {
    this.#announce(true);
    this.#answer();
  }

  #answer(): void {
    if (!this.#request || this.#isAnswering || this.#isClosed) return;
    this.#isAnswering = true;
    this.#request.answer();
  }

  #refuseSize(): void {
    if (this.#stage !== 'head') return this.close(Code.excessiveLoad);
    this.#ignoreRest();
    this.#response.head(431, new HeaderMap());
    this.#response.end(undefined, undefined);
    // Nothing else would end it if the client never takes the answer.
    this.#timer = setTimeout(() => this.close(Code.excessiveLoad), 10_000).unref();
  }

  #closeIfDone(): void {
    if (this.#isSent && (this.#isRead || !this.#response.isUpgraded)) this.close(Code.none);
  }

  #ignoreRest(): void {
    this.#stage = 'ignored';
    this.#head = undefined;
    this.#frames.stop();
    this.#stopTimer();
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
