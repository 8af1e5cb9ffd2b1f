import { createGunzip, type Gunzip } from 'node:zlib';
import type {
  HeaderMap,
  UpstreamFlow,
  UpstreamHead,
  UpstreamReceiver,
  UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import { Relay } from '../relay.ts';

/** Undoes the compression that the client never asked for. */
class Unzipper extends Relay implements UpstreamFlow {
  #flow: UpstreamFlow | undefined = undefined;
  #gunzip: Gunzip | undefined = undefined;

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
      const gunzip = (this.#gunzip = createGunzip());
      gunzip.on('data', (chunk) => this.next.data(chunk) || gunzip.pause());
      gunzip.on('drain', () => this.#flow?.resume());
      gunzip.on('error', (error) => {
        this.next.fail(error);
        this.#flow?.cancel();
      });
    }
    super.head(head);
  }

  override data(chunk: Uint8Array): boolean {
    return this.#gunzip ? this.#gunzip.write(chunk) : super.data(chunk);
  }

  override end(trailers?: HeaderMap): void {
    const gunzip = this.#gunzip;
    this.#flow = undefined;
    // An answer without a body, such as a 304, may name the encoding too.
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
