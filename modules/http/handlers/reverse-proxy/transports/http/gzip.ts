import { createGunzip, type Gunzip } from 'node:zlib';
import {
  ByteCollector,
  type HeaderMap,
  type UpstreamFlow,
  type UpstreamHead,
  type UpstreamReceiver,
  type UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import { Relay } from '../relay.ts';

const MOST_BACKLOG = 16 * 1024;
const UNBUFFERED = { chunkSize: MOST_BACKLOG, highWaterMark: 1 };

/** Undoes the compression that the client never asked for. */
class Unzipper extends Relay implements UpstreamFlow {
  #flow: UpstreamFlow | undefined = undefined;
  #gunzip: Gunzip | undefined = undefined;
  /** What comes while zlib is busy, since it works through its input one chunk at a time. */
  #backlog: ByteCollector | undefined = undefined;

  override begin(flow: UpstreamFlow): void {
    this.#flow = flow;
    super.begin(this);
  }

  resume(): void {
    (this.#gunzip ?? this.#flow)?.resume();
  }

  cancel(): void {
    this.#gunzip?.destroy();
    this.#flow?.cancel();
  }

  override head(head: UpstreamHead): void {
    const { headers } = head;
    if (headers.get('content-encoding')?.toLowerCase() === 'gzip') {
      headers.deleteWhere((name) => name === 'content-encoding' || name === 'content-length');
      const gunzip = (this.#gunzip = createGunzip(UNBUFFERED));
      gunzip.on('data', (chunk) => this.next.data(chunk) || gunzip.pause());
      gunzip.on('drain', () => this.#feed(gunzip) || this.#flow?.resume());
      gunzip.on('error', (error) => {
        this.next.fail(error);
        this.#flow?.cancel();
      });
    }
    super.head(head);
  }

  override data(chunk: Uint8Array): boolean {
    const gunzip = this.#gunzip;
    if (!gunzip) return super.data(chunk);
    const backlog = (this.#backlog ??= new ByteCollector());
    backlog.add(chunk);
    if (gunzip.writableLength === 0) this.#feed(gunzip);
    return backlog.size + gunzip.writableLength < MOST_BACKLOG;
  }

  override end(trailers?: HeaderMap): void {
    const gunzip = this.#gunzip;
    this.#flow = undefined;
    // An answer without a body, such as a 304, may name the encoding too.
    if (gunzip) this.#feed(gunzip);
    const isEmpty = !gunzip?.bytesWritten && !gunzip?.writableLength;
    if (isEmpty || gunzip.readableEnded) {
      gunzip?.destroy();
      super.end(trailers);
    } else gunzip.once('end', () => this.next.end(trailers)).end();
  }

  override fail(error: unknown): void {
    this.#gunzip?.destroy();
    super.fail(error);
  }

  /** Returns whether there was anything to unzip. */
  #feed(gunzip: Gunzip): boolean {
    const parts = this.#backlog?.take() ?? [];
    for (const part of parts) gunzip.write(part);
    return parts.length > 0;
  }
}

/** Asks for gzip on behalf of a client that names no encoding, and returns the receiver to use. */
export function askForGzip(request: UpstreamRequest, receiver: UpstreamReceiver): UpstreamReceiver {
  const { headers, target } = request;
  if (headers.has('accept-encoding') || headers.has('range') || target.method === 'HEAD') {
    return receiver;
  }
  headers.append('Accept-Encoding', 'gzip');
  return new Unzipper(receiver);
}
