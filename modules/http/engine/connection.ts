import type { Socket } from 'node:net';
import {
  HttpError,
  type HttpConnection,
  type IncomingConnection,
  type TlsConnectionInfo,
} from '../../../sdk/index.ts';
import type { RequestBody } from '../request/body.ts';
import type { Request } from '../request/request.ts';
import type { Limits, TransferLimits } from '../server/limits.ts';
import type { Binding } from '../server/load.ts';

/** Notices a transfer that makes no progress from one check to the next. */
class StallWatch {
  #progress = -1;
  #since = 0;

  isOverdue(
    now: number,
    waiting: boolean,
    progress: number,
    bytes: number,
    elapsed: number,
    limits: TransferLimits,
  ) {
    if (!waiting || progress !== this.#progress) this.#since = now;
    this.#progress = waiting ? progress : -1;
    if (!waiting) return false;
    const earned = limits.minimumRate
      ? limits.idle + (bytes / limits.minimumRate) * 1000
      : Infinity;
    return now - this.#since > limits.idle || elapsed > Math.min(earned, limits.total);
  }
}

/** A request whose response is not yet closed. */
export interface OpenExchange {
  readonly request: Request;
  readonly body: RequestBody | undefined;
  /** Made by the first check, which most requests do not live to see. */
  watches?: { read: StallWatch; write: StallWatch };
}

function enforce(open: OpenExchange, now: number, serverLimits: Limits): void {
  const { response, startedAt, limits = serverLimits } = open.request.exchange;
  if (response.upgraded) return;
  const { read, write } = (open.watches ??= { read: new StallWatch(), write: new StallWatch() });
  const { body } = open;
  const elapsed = now - startedAt;
  if (
    body &&
    read.isOverdue(now, body.waiting, body.bytesRead, body.bytesRead, elapsed, limits.read)
  ) {
    if (!response.started) response.headers.set('Connection', 'close');
    body.cut(() => new HttpError(408, 'the request body timed out'));
  }
  const { sending, progress, size } = response;
  const stalled = write.isOverdue(now, sending, progress, size, elapsed, limits.write);
  if (stalled || elapsed > limits.write.total) response.abort();
}

/** A client's connection. It outlives reloads; each request goes to the config of its moment. */
export class Connection implements HttpConnection {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
  readonly localPort: number;
  readonly tls: TlsConnectionInfo | undefined;
  readonly socket: Socket;
  readonly open: OpenExchange[] = [];
  /** The binding that has last agreed to serve it. */
  admittedBy: Binding;
  requests = 0;
  /** Closes the connection without cutting a request; each protocol has its own way. */
  closeGently: () => void = () => this.socket.destroySoon();
  #requestsAtLastCheck = 0;
  #idleSince = performance.now();

  constructor(incoming: IncomingConnection & { tls?: TlsConnectionInfo }, binding: Binding) {
    this.remoteAddress = incoming.remoteAddress;
    this.remotePort = incoming.remotePort;
    this.localAddress = incoming.localAddress;
    this.localPort = incoming.localPort;
    this.tls = incoming.tls;
    this.socket = incoming.socket;
    this.admittedBy = binding;
  }

  /** Ends an exchange, and its body if that is still being read. */
  finish(open: OpenExchange, complete: boolean): void {
    const index = this.open.indexOf(open);
    if (index < 0) return;
    const last = this.open.pop();
    if (last && last !== open) this.open[index] = last;
    open.body?.cut(() => new HttpError(499, 'the exchange ended before the request body did'));
    open.request.exchange.response.close(complete);
  }

  /** Enforces the timeouts. One periodic check costs less than a timer for each request. */
  check(now: number, limits: Limits, idleLimit: number): void {
    for (const open of this.open.slice()) enforce(open, now, limits);
    if (this.open.length > 0 || this.requests !== this.#requestsAtLastCheck) this.#idleSince = now;
    this.#requestsAtLastCheck = this.requests;
    const idle = now - this.#idleSince;
    const limit = this.requests === 0 ? Math.min(limits.header + 1000, idleLimit) : idleLimit;
    if (idle > limit + 2000) this.socket.destroy();
    else if (idle > limit) this.closeGently();
  }
}
