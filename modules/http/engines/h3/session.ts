// HTTP/3 on one QUIC connection (RFC 9114). It runs on a thread that serves, beside the handlers.
import type {
  ConnectionControl,
  ConnectionReceiver,
  HttpConnection,
  HttpService,
  Logger,
} from '../../../../sdk/index.ts';
import { SideStreams, StreamType } from './control.ts';
import { Code, ConnectionError, Frame, frameOf } from './frames.ts';
import { RequestStream, type RequestOwner } from './request.ts';
import { isUnidirectional, type QuicConnection, type QuicEvents } from './transport.ts';

/** The first unidirectional stream of a server. */
const CONTROL_STREAM = 3;
const Setting = { mostFieldBytes: 0x6, extendedConnect: 0x8 };
/**
 * When a connection closes, clients throw away what they have received and not yet read. So a client
 * that does not close by itself gets the time to read its responses at this rate.
 */
const READING = { bytesPerMs: 250, mostMs: 5000 };

export class Http3Session implements QuicEvents, ConnectionControl, RequestOwner {
  readonly quic: QuicConnection;
  readonly service: HttpService;
  readonly receiver: ConnectionReceiver;
  /** The bytes of responses that the transport has and has not sent. */
  unsent = 0;
  /** No system goes on sending after we have let go, as it does for TCP. */
  readonly closingMs = 2 * READING.mostMs;
  readonly #log: Logger;
  readonly #remote: string;
  readonly #onClosed: () => void;
  readonly #requests = new Map<number, RequestStream>();
  readonly #sideStreams = new SideStreams();
  #nextRequest = 0;
  /** When a slow client will have read what has been sent. */
  #readAt = 0;
  #timer: NodeJS.Timeout | undefined = undefined;
  #state: 'open' | 'closing' | 'closed' = 'open';

  constructor(
    quic: QuicConnection,
    client: HttpConnection,
    service: HttpService,
    log: Logger,
    onClosed: () => void,
  ) {
    this.quic = quic;
    this.service = service;
    this.#log = log;
    this.#onClosed = onClosed;
    this.#remote = client.remoteAddress;
    // Beyond this a client gives up by itself, and up to it we can say why.
    const mostFieldBytes = service.headerBytes + 64 * 1024;
    const settings = frameOf(
      Frame.settings,
      Setting.mostFieldBytes,
      mostFieldBytes,
      Setting.extendedConnect,
      1,
    );
    quic.write(CONTROL_STREAM, Buffer.concat([Buffer.of(StreamType.control), settings]), false);
    this.receiver = service.connect(client, this);
  }

  opened(id: number): void {
    if (isUnidirectional(id)) return this.#sideStreams.open(id);
    if (this.#state !== 'open') return this.quic.release(id, Code.requestRejected);
    this.#nextRequest = id + 4;
    this.#requests.set(id, new RequestStream(id, this));
  }

  data(id: number, bytes: Buffer, isLast: boolean): void {
    this.#attempt(() => {
      if (!isUnidirectional(id)) return this.#requests.get(id)?.data(bytes, isLast);
      if (this.#sideStreams.read(id, bytes) && !isLast) return this.quic.consume(id, bytes.length);
      this.#endSideStream(id);
    });
  }

  sent(id: number, length: number, isLast: boolean): void {
    const now = performance.now();
    const readAt = Math.max(this.#readAt, now) + length / READING.bytesPerMs;
    this.#readAt = Math.min(readAt, now + READING.mostMs);
    this.#attempt(() => this.#requests.get(id)?.sent(length, isLast));
  }

  reset(id: number): void {
    this.#attempt(() =>
      isUnidirectional(id) ? this.#endSideStream(id) : this.#requests.get(id)?.reset(),
    );
  }

  stopped(id: number): void {
    if (id === CONTROL_STREAM)
      this.#end(Code.closedCriticalStream, 'the control stream was stopped');
    else this.#attempt(() => this.#requests.get(id)?.close(Code.requestCancelled));
  }

  closed(fault: string | undefined): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    clearTimeout(this.#timer);
    if (fault)
      this.#log.debug('an HTTP/3 connection has ended', { remote: this.#remote, reason: fault });
    this.#sideStreams.stop();
    for (const request of this.#requests.values()) request.close(Code.requestCancelled);
    this.receiver.closed();
    this.#onClosed();
  }

  /** Tells the client which requests will still be answered, so that it can repeat the others elsewhere. */
  close(): void {
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    this.quic.write(CONTROL_STREAM, frameOf(Frame.goAway, this.#nextRequest), false);
    this.#finishIfIdle();
  }

  retire(): void {
    this.close();
  }

  abort(): void {
    this.#end(Code.none, '');
  }

  forget(id: number): void {
    this.#requests.delete(id);
    this.#finishIfIdle();
  }

  #finishIfIdle(): void {
    if (this.#state !== 'closing' || this.#requests.size > 0) return;
    const delay = Math.max(this.#readAt - performance.now(), 0);
    this.#timer = setTimeout(() => this.quic.finish(Code.none), delay).unref();
  }

  #endSideStream(id: number): void {
    this.#sideStreams.end(id);
    this.quic.release(id, Code.streamCreation);
  }

  #end(code: number, reason: string): void {
    this.quic.close(code, reason);
    this.closed(reason);
  }

  #attempt(work: () => void): void {
    if (this.#state === 'closed') return;
    try {
      work();
    } catch (error) {
      if (error instanceof ConnectionError) return this.#end(error.code, error.message);
      this.#log.error('an HTTP/3 connection has failed', { remote: this.#remote, error });
      this.#end(Code.internal, 'internal error');
    }
  }
}
