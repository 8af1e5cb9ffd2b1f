import type { Duplex } from 'node:stream';
import type {
  HeaderMap,
  UpstreamFlow,
  UpstreamHead,
  UpstreamReceiver,
} from '../../../../../sdk/index.ts';

/** A receiver that passes everything on to the next. Subclasses change a part of that. */
export class Relay implements UpstreamReceiver {
  protected readonly next: UpstreamReceiver;

  constructor(next: UpstreamReceiver) {
    this.next = next;
  }

  get abandoned(): boolean {
    return this.next.abandoned;
  }

  begin(flow: UpstreamFlow): void {
    this.next.begin(flow);
  }

  inform(status: number, headers: HeaderMap): void {
    this.next.inform(status, headers);
  }

  head(head: UpstreamHead): void {
    this.next.head(head);
  }

  data(chunk: Uint8Array): boolean {
    return this.next.data(chunk);
  }

  end(trailers?: HeaderMap): void {
    this.next.end(trailers);
  }

  upgrade(head: UpstreamHead, stream: Duplex): void {
    this.next.upgrade(head, stream);
  }

  fail(error: unknown): void {
    this.next.fail(error);
  }
}
