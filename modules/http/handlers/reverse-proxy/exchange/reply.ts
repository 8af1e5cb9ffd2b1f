import type { Duplex } from 'node:stream';
import {
  ByteCollector,
  type HeaderMap,
  type HttpResponse,
  type ProxyTransport,
  type UpstreamFlow,
  type UpstreamHead,
  type UpstreamReceiver,
  type UpstreamRequest,
} from '../../../../../sdk/index.ts';
import type { Backend } from '../upstreams/backend.ts';
import { dropHopHeaders } from './hop-headers.ts';

/** How much of a body may wait here before the back end is paused. */
const READ_AHEAD = 16 * 1024;
const CANCELLED = new Error('the request was cancelled');

/**
 * A back end's response to one try, held until someone takes it. A small one has arrived whole by
 * then, and so leaves in one write.
 */
export class Reply implements UpstreamReceiver {
  /** Whether the back end may have seen the request. */
  sent = false;
  /** Whether no more will come, because the body is whole or of `failure`. */
  over = false;
  failure: unknown = undefined;
  trailers: HeaderMap | undefined = undefined;
  /** Bytes that are waiting to be taken. */
  size = 0;
  readonly #backend: Backend | undefined;
  readonly #response: HttpResponse | undefined;
  #head: UpstreamHead | undefined = undefined;
  #stream: Duplex | undefined = undefined;
  /** One chunk is kept as it is, since it is usually taken at once. More go to a collector. */
  #only: Uint8Array | undefined = undefined;
  #chunks: ByteCollector | undefined = undefined;
  #limit = READ_AHEAD;
  #flow: UpstreamFlow | undefined = undefined;
  #paused = false;
  #wake: ((head: UpstreamHead | undefined) => void) | undefined = undefined;

  /** `backend` counts the request while it lasts; informational responses go to `response`. */
  constructor(backend?: Backend, response?: HttpResponse) {
    this.#backend = backend;
    this.#response = response;
    backend?.hold();
  }

  get abandoned(): boolean {
    return this.over;
  }

  /** Sends the request. Resolves to the head of the response, or to undefined with `failure` set. */
  ask(transport: ProxyTransport, request: UpstreamRequest): Promise<UpstreamHead | undefined> {
    const answered = this.changed();
    try {
      transport.send(request, this);
    } catch (error) {
      this.fail(error);
    }
    return answered;
  }

  /** Lets the back end go on, and resolves when anything more has come. */
  changed(): Promise<UpstreamHead | undefined> {
    const promise = new Promise<UpstreamHead | undefined>((resolve) => (this.#wake = resolve));
    if (this.#paused) {
      this.#paused = false;
      this.#flow?.resume();
    }
    return promise;
  }

  /** Waits until `bytes` of the body are here, all that will come, or all that there is room for. */
  async fill(bytes: number): Promise<void> {
    this.#limit = Math.max(bytes, READ_AHEAD);
    while (!this.over && this.size < bytes && !this.#chunks?.crowded) await this.changed();
    this.#limit = READ_AHEAD;
  }

  take(): Uint8Array[] {
    const chunks = this.#only ? [this.#only] : (this.#chunks?.take() ?? []);
    this.#only = undefined;
    this.size = 0;
    return chunks;
  }

  /** The connection on which the back end has switched protocols. The caller must close it. */
  takeStream(): Duplex | undefined {
    const stream = this.#stream;
    this.#stream = undefined;
    return stream;
  }

  /** Drops whatever has yet to come. */
  cancel(reason = CANCELLED): void {
    this.takeStream()?.destroy();
    if (this.#chunks && this.#response?.closed) this.take();
    if (this.over) return;
    const flow = this.#flow;
    this.fail(reason);
    flow?.cancel();
  }

  begin(flow: UpstreamFlow): void {
    this.sent = true;
    if (this.over) flow.cancel();
    else this.#flow = flow;
  }

  inform(status: number, headers: HeaderMap): void {
    if (this.over) return;
    dropHopHeaders(headers);
    this.#response?.inform(status, headers);
  }

  head(head: UpstreamHead): void {
    if (this.over) return;
    this.#head = head;
    this.#notify();
  }

  data(chunk: Uint8Array): boolean {
    if (this.over) return false;
    if (this.size === 0) this.#only = chunk;
    else {
      this.#chunks ??= new ByteCollector();
      if (this.#only) this.#chunks.add(this.#only);
      this.#only = undefined;
      this.#chunks.add(chunk);
    }
    this.size += chunk.length;
    this.#paused ||= this.size >= this.#limit;
    this.#notify();
    return !this.#paused;
  }

  end(trailers?: HeaderMap): void {
    if (this.over) return;
    this.trailers = trailers;
    this.#finish();
    this.#backend?.release();
  }

  upgrade(head: UpstreamHead, stream: Duplex): void {
    stream.on('error', () => undefined);
    if (this.over) return void stream.destroy();
    const backend = this.#backend;
    this.#head = head;
    this.#stream = stream.once('close', () => backend?.release());
    this.#finish();
  }

  fail(error: unknown): void {
    if (this.over) return;
    this.failure = error ?? CANCELLED;
    this.end();
  }

  #finish(): void {
    this.over = true;
    this.#flow = undefined;
    this.#notify();
  }

  #notify(): void {
    this.#wake?.(this.#head);
    this.#wake = undefined;
  }
}
