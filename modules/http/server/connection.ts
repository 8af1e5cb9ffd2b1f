import {
  HeaderMap,
  HttpError,
  textFromBytes,
  type ConnectionControl,
  type ConnectionReceiver,
  type HttpConnection,
  type HttpWire,
  type ReceivedHead,
  type RequestReceiver,
  type TlsConnectionInfo,
} from '../../../sdk/index.ts';
import { RequestBody } from '../request/body.ts';
import { Request } from '../request/request.ts';
import { RootResponse } from '../response/root.ts';
import { StallWatch, type Limits } from './limits.ts';
import type { Binding } from './load.ts';
import type { Server } from './server.ts';

const VALID_HOST = /^[\w!$%&'()*+,.:;=[\]~-]*$/;
const ORDINARY_TARGET = /^\/[!-$&-~]*$/;
const ABSOLUTE_TARGET = /^[a-z][a-z\d+.-]*:(?:\/\/(?:[^/?#@]*@)?([^/?#]*)|(?=\/))(.*)$/is;
const BROKEN_ESCAPE = /^[^?]*%(?![\da-f]{2})/i;

/** Heads may be large, and one HTTP/2 connection has many. What is beyond an ordinary one is counted. */
const ORDINARY_HEAD = 32 * 1024;
const MOST_HEAD_BYTES = 32 * 1024 * 1024;
let headBytes = 0;

/** Requests of one connection whose client has left, and whose handlers have yet to notice. */
const MOST_ABANDONED = 1000;

const REFUSALS = {
  400: 'Bad Request: the request has a malformed target or host',
  421: 'Misdirected Request: the settings of this connection have changed; open a new one',
  503: 'Service Unavailable: too many requests with large headers are open',
};

/** The head with its target as a path and query, or undefined if it is not a valid request. */
function normalise(head: ReceivedHead): ReceivedHead | undefined {
  const { method, uri: target } = head;
  let normal = head;
  if (method === 'CONNECT' && !target.startsWith('/')) normal = { ...head, host: target, uri: '' };
  else if (!ORDINARY_TARGET.test(target)) {
    const [, host = head.host, rest] = ABSOLUTE_TARGET.exec(target) ?? [];
    const uri = rest === undefined ? target : rest.startsWith('/') ? rest : `/${rest}`;
    const isValid = uri.startsWith('/')
      ? !BROKEN_ESCAPE.test(uri)
      : uri === '*' && method === 'OPTIONS';
    if (!isValid) return undefined;
    normal = { ...head, host, uri: textFromBytes(uri) };
  }
  const lacksHost = normal.host === '' && head.protocol === 'HTTP/1.1';
  return lacksHost || !VALID_HOST.test(normal.host) ? undefined : normal;
}

/** A request from the moment that an engine has read its head until its response is closed. */
class OpenExchange implements RequestReceiver {
  readonly request: Request;
  readonly #server: Server;
  readonly #connection: Connection;
  readonly #body: RequestBody | undefined;
  readonly #excess: number;
  /** The status that refuses it before any route sees it. */
  readonly #refusal: keyof typeof REFUSALS | undefined;
  /** Made by the first check, which most requests do not live to see. */
  #watches: { read: StallWatch; write: StallWatch } | undefined = undefined;

  constructor(
    server: Server,
    connection: Connection,
    head: ReceivedHead,
    wire: HttpWire,
    isAdmitted: boolean,
  ) {
    const normal = normalise(head);
    const response = new RootResponse(wire, head.method === 'HEAD', server.limits.bytesPerWrite);
    this.request = Request.create(server, connection.client, normal ?? head, response);
    this.#server = server;
    this.#connection = connection;
    this.#body = this.request.body = head.hasBody ? bodyOf(head, response, wire) : undefined;
    this.#excess = Math.max(head.size - ORDINARY_HEAD, 0);
    const isCrowded = this.#excess > 0 && headBytes > MOST_HEAD_BYTES;
    headBytes += this.#excess;
    this.#refusal = !normal ? 400 : !isAdmitted ? 421 : isCrowded ? 503 : undefined;
  }

  answer(): void {
    const { request } = this;
    const { response } = request.exchange;
    if (this.#refusal === undefined && request.uri !== '*') return this.#server.handle(request);
    if (this.#refusal === undefined) return response.end();
    response.status = this.#refusal;
    response.headers.set('Connection', 'close');
    response.headers.set('Content-Type', 'text/plain');
    response.end(`${this.#refusal} ${REFUSALS[this.#refusal]}\n`);
  }

  data(chunk: Uint8Array): boolean {
    return this.#body?.receive(chunk) ?? false;
  }

  end(trailers?: HeaderMap): void {
    if (trailers) this.request.trailers.appendAll(trailers);
    this.#body?.complete();
  }

  fail(reason: string): void {
    this.#body?.cut(() => new HttpError(400, reason));
  }

  closed(complete: boolean): void {
    const { exchange } = this.request;
    if (!this.#connection.release(this, complete ? undefined : exchange.handling)) return;
    headBytes -= this.#excess;
    this.#body?.cut(() => new HttpError(499, 'the exchange ended before the request body did'));
    exchange.response.close(complete);
  }

  enforce(now: number, limits: Limits): void {
    const { response, startedAt, stallLimits } = this.request.exchange;
    if (response.upgraded) return;
    const { read, write } = (this.#watches ??= { read: new StallWatch(), write: new StallWatch() });
    const body = this.#body;
    const elapsed = now - startedAt;
    const forReading = { ...limits.read, ...stallLimits?.read };
    const { waiting = false, bytesRead = 0 } = body ?? {};
    if (read.isOverdue(now, waiting, bytesRead, bytesRead, elapsed, forReading)) {
      if (!response.started) response.headers.set('Connection', 'close');
      body?.cut(() => new HttpError(408, 'the request body timed out'));
    }
    const { sending, progress, size } = response;
    const forWriting = { ...limits.write, ...stallLimits?.write };
    const isStalled = write.isOverdue(now, sending, progress, size, elapsed, forWriting);
    if (isStalled || elapsed > limits.write.total) response.abort();
  }
}

const NO_HEADERS = new HeaderMap();

function bodyOf({ headers }: ReceivedHead, response: RootResponse, wire: HttpWire): RequestBody {
  let awaitsContinue = headers.get('expect')?.toLowerCase() === '100-continue';
  return new RequestBody(() => {
    if (awaitsContinue) response.inform(100, NO_HEADERS);
    awaitsContinue = false;
    wire.resume();
  });
}

/** Whether a connection that an earlier config accepted would also be accepted by this one. */
const admits = ({ acceptor }: Binding, tls: TlsConnectionInfo | undefined): boolean =>
  acceptor && tls ? acceptor.admits(tls) : !acceptor && !tls;

/** What a connection needs of its listener. */
export interface ConnectionOwner {
  readonly binding: Binding;
  readonly closing: boolean;
  /** Whether it is closing because another process has taken over. */
  readonly retired: boolean;
  forget(connection: Connection): void;
}

/** A connection as handlers see it. Few ask for its signal, so that is made late. */
class Client implements HttpConnection {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
  readonly localPort: number;
  readonly tls: HttpConnection['tls'];
  #closing: AbortController | undefined;
  #isClosed = false;

  constructor(client: HttpConnection) {
    this.remoteAddress = client.remoteAddress;
    this.remotePort = client.remotePort;
    this.localAddress = client.localAddress;
    this.localPort = client.localPort;
    this.tls = client.tls;
  }

  get signal(): AbortSignal {
    this.#closing ??= new AbortController();
    if (this.#isClosed) this.#closing.abort();
    return this.#closing.signal;
  }

  closed(): void {
    this.#isClosed = true;
    this.#closing?.abort();
  }
}

/** A client's connection. It outlives reloads; each request goes to the config of its moment. */
export class Connection implements ConnectionReceiver {
  readonly client: Client;
  readonly #control: ConnectionControl;
  readonly #owner: ConnectionOwner;
  readonly #open: OpenExchange[] = [];
  /** The serial number of the binding that has last agreed to serve it. */
  #admittedBy: number;
  #requests = 0;
  #requestsAtLastCheck = 0;
  #abandoned = 0;
  #idleSince = performance.now();

  constructor(
    owner: ConnectionOwner,
    client: HttpConnection,
    control: ConnectionControl,
    admittedBy: number,
  ) {
    this.client = new Client(client);
    this.#owner = owner;
    this.#control = control;
    this.#admittedBy = admittedBy;
  }

  get isUnused(): boolean {
    return this.#requests === 0;
  }

  request(head: ReceivedHead, wire: HttpWire): RequestReceiver {
    const { binding, closing } = this.#owner;
    const isAdmitted = this.#admittedBy === binding.serial || admits(binding, this.client.tls);
    if (isAdmitted) this.#admittedBy = binding.serial;
    const open = new OpenExchange(binding.server, this, head, wire, isAdmitted);
    const { response } = open.request.exchange;
    if (binding.alternatives) response.headers.append('Alt-Svc', binding.alternatives);
    if (closing) this.#makeLast(response);
    this.#requests++;
    this.#open.push(open);
    return open;
  }

  closed(): void {
    this.#owner.forget(this);
    for (const open of this.#open.slice()) open.closed(open.request.exchange.response.upgraded);
    this.client.closed();
  }

  /** Takes an exchange off the list, with the handlers that it abandons. False if it is not on it. */
  release(open: OpenExchange, abandoned: Promise<void> | undefined): boolean {
    const index = this.#open.indexOf(open);
    if (index < 0) return false;
    const last = this.#open.pop();
    if (last && last !== open) this.#open[index] = last;
    if (abandoned && ++this.#abandoned > MOST_ABANDONED) this.#control.abort();
    void abandoned?.then(() => this.#abandoned--);
    return true;
  }

  abort(): void {
    this.#control.abort();
  }

  /** Tells the client that its open requests are its last, and with `endTunnels` cuts those. */
  windDown(endTunnels: boolean): void {
    for (const { request } of this.#open.slice()) {
      const { response } = request.exchange;
      if (response.upgraded && endTunnels) response.abort();
      else if (!response.started) this.#makeLast(response);
      else this.#control.retire?.();
    }
  }

  #makeLast(response: RootResponse): void {
    if (this.#owner.retired && this.#control.retire) this.#control.retire();
    else response.headers.set('Connection', 'close');
  }

  /** Enforces the timeouts. One periodic check costs less than a timer for each request. */
  check(now: number, limits: Limits, idleLimit: number): void {
    const isBusy = this.#open.length > 0;
    if (isBusy) for (const open of this.#open.slice()) open.enforce(now, limits);
    if (isBusy || this.#requests !== this.#requestsAtLastCheck) this.#idleSince = now;
    this.#requestsAtLastCheck = this.#requests;
    const idle = now - this.#idleSince;
    const limit = this.isUnused ? Math.min(limits.header + 1000, idleLimit) : idleLimit;
    if (idle > limit + (this.#control.closingMs ?? 2000)) this.#control.abort();
    else if (idle > limit) this.#control.close();
  }
}
