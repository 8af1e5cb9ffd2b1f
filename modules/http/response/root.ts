import type { Duplex } from 'node:stream';
import { HeaderMap, type HttpWire } from '../../../sdk/index.ts';
import { BaseResponse, mayHaveBody, toBytes, type Chunk } from './base.ts';

/** Each write that waits costs objects, however few its bytes. */
const MOST_PENDING_WRITES = 64;

/** Only the final head may say how long the body is. Elsewhere, HTTP/2 clients drop the response. */
function withoutFraming(headers: HeaderMap): HeaderMap {
  const copy = headers.clone();
  copy.deleteWhere((name) => name === 'content-length' || name === 'transfer-encoding');
  return copy;
}

/** The response that a server hands its routes. Its owner calls `close` when the exchange is over. */
export class RootResponse extends BaseResponse {
  readonly headers = new HeaderMap();
  readonly headOnly: boolean;
  closed = false;
  upgraded = false;
  /** Bytes of body that handlers have written. */
  size = 0;
  /** Counts the writes that have left, so that a stalled one can be noticed. */
  progress = 0;
  /** Called just before the head goes out. */
  onStart: (() => void) | undefined = undefined;
  /** A longer write is split, because only whole writes show progress. */
  mostPerWrite: number;

  readonly #wire: HttpWire;
  #trailers: HeaderMap | undefined = undefined;
  #declaredLength = -1;
  #dropsBody = false;
  #complete = false;
  #writesPending = 0;
  #queue: Uint8Array[] | undefined = undefined;
  #drain: PromiseWithResolvers<void> | undefined = undefined;
  #closeListeners: ((complete: boolean) => void)[] | undefined = undefined;

  constructor(wire: HttpWire, headOnly: boolean, mostPerWrite: number) {
    super();
    this.#wire = wire;
    this.headOnly = headOnly;
    this.mostPerWrite = mostPerWrite;
  }

  get trailers(): HeaderMap {
    return (this.#trailers ??= new HeaderMap());
  }

  get hasTrailers(): boolean {
    return this.#trailers !== undefined && this.#trailers.size > 0;
  }

  /** Whether there is something that the client has yet to take. */
  get sending(): boolean {
    return !this.upgraded && (this.ended || this.#writesPending > 0);
  }

  inform(status: number, headers: HeaderMap): void {
    if (status < 100 || status > 199 || status === 101) {
      throw new Error(`${status} is not an informational status`);
    }
    if (!this.started && !this.closed) this.#wire.inform(status, withoutFraming(headers));
  }

  write(chunk: Chunk): boolean {
    if (this.ended || this.closed) return false;
    if (!this.started) this.#start('stream');
    if (this.#dropsBody || chunk.length === 0) return true;
    const bytes = toBytes(chunk);
    this.#count(bytes.length, false);
    if (!this.#queue && bytes.length <= this.mostPerWrite) return this.#writeNow(bytes);
    this.#enqueue(bytes);
    return false;
  }

  drained(): Promise<void> {
    if (this.closed || this.#writesPending === 0) return Promise.resolve();
    return (this.#drain ??= Promise.withResolvers()).promise;
  }

  flush(): void {
    if (this.ended || this.closed) return;
    if (!this.started) this.#start('stream');
    if (this.size === 0) this.#wire.flush();
  }

  end(chunk?: Chunk): void {
    if (this.ended || this.closed) return;
    if (!this.started) {
      this.declareLength(chunk);
      this.#start(this.hasTrailers ? 'stream' : chunk?.length ? 'whole' : 'none');
    }
    let last = this.#dropsBody || !chunk?.length ? undefined : chunk;
    // Text that is all ASCII can go out in one piece with the head, without being copied first.
    if (typeof last === 'string' && Buffer.byteLength(last) !== last.length) last = toBytes(last);
    if (!this.#dropsBody) this.#count(last?.length ?? 0, true);
    this.ended = true;
    if (last && (this.#queue || last.length > this.mostPerWrite)) this.#enqueue(toBytes(last));
    else if (!this.#queue) this.#wire.end(last, this.#lastFields);
  }

  abort(): void {
    this.ended = true;
    if (this.closed) return;
    this.#wire.abort();
    this.close(false);
  }

  upgrade(): Duplex {
    if (this.started || this.closed) throw new Error('the response can no longer be upgraded');
    this.onStart?.();
    const stream = this.#wire.upgrade(this.headers);
    this.status = 101;
    this.started = this.ended = this.upgraded = true;
    return stream;
  }

  onClose(listener: (complete: boolean) => void): void {
    if (this.closed) listener(this.#complete);
    else (this.#closeListeners ??= []).push(listener);
  }

  close(complete: boolean): void {
    if (this.closed) return;
    this.closed = true;
    this.#complete = complete;
    this.#queue = undefined;
    this.#drain?.resolve();
    if (!this.#closeListeners) return;
    for (const listener of this.#closeListeners) {
      try {
        listener(complete);
      } catch (error) {
        // The other listeners free resources too, so the failure is raised after them.
        void Promise.reject(error);
      }
    }
  }

  get #lastFields(): HeaderMap | undefined {
    return this.#trailers && withoutFraming(this.#trailers);
  }

  #start(rest: 'none' | 'whole' | 'stream'): void {
    const { status, headers } = this;
    if (!Number.isInteger(status) || status < 200 || status > 999) {
      throw new Error(`${status} is not a valid final status`);
    }
    const length = headers.get('content-length');
    if (length !== undefined) {
      if (!/^\d+$/.test(length)) throw new Error(`"${length}" is not a valid Content-Length`);
      if (mayHaveBody(status)) this.#declaredLength = Number(length);
      else headers.delete('content-length');
    }
    headers.delete('transfer-encoding');
    this.#dropsBody = this.headOnly || !mayHaveBody(status);
    this.onStart?.();
    this.#wire.head(status, headers, this.#dropsBody ? 'none' : rest);
    this.started = true;
  }

  /** A body of another length than was declared would look complete, or run into the next response. */
  #count(bytes: number, isLast: boolean): void {
    const declared = this.#declaredLength;
    this.size += bytes;
    if (declared < 0 || this.size === declared || (this.size < declared && !isLast)) return;
    this.abort();
    throw new Error(`the body has ${this.size} bytes, but Content-Length says ${declared}`);
  }

  #enqueue(bytes: Uint8Array): void {
    this.#queue ??= [];
    for (let at = 0; at < bytes.length; at += this.mostPerWrite) {
      this.#queue.push(bytes.subarray(at, at + this.mostPerWrite));
    }
    if (this.#writesPending === 0) this.#writeNext();
  }

  #writeNow(bytes: Uint8Array): boolean {
    this.#writesPending++;
    const hasRoom = this.#wire.write(bytes, () => {
      this.progress++;
      if (--this.#writesPending === 0 && !this.closed) this.#writeNext();
    });
    return hasRoom && this.#writesPending < MOST_PENDING_WRITES;
  }

  #writeNext(): void {
    const queue = this.#queue;
    const next = queue?.shift();
    if (queue?.length === 0) this.#queue = undefined;
    if (next && !this.#queue && this.ended) this.#wire.end(next, this.#lastFields);
    else if (next) this.#writeNow(next);
    if (this.#writesPending > 0) return;
    this.#drain?.resolve();
    this.#drain = undefined;
  }
}
