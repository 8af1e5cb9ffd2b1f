// A serving thread's side of an app.
import { MessageChannel } from 'node:worker_threads';
import { HttpError, type HttpRequest, type HttpResponse } from '../../../../sdk/index.ts';
import { limitReadAhead, pump } from '../../../../sdk/net/index.ts';
import { bytesOf, Channel, costOf, headersIn, headerText, Link, Op, type Payload } from './link.ts';
import { connect, Slot, type AppAddress } from './supervisor.ts';

/** What may wait for an app to pick it up, from one thread. */
const MOST_QUEUED_BYTES = 16 * 2 ** 20;
/** How long an app has to read what a client sent before it closed an upgraded connection. */
const LINGER_MS = 5000;
/** How long the answers of a thread that has been given up may take to arrive. */
const LAST_WORDS_MS = 250;

/** The first lines of a request's text. `requestIn` reads them. */
function requestText(request: HttpRequest): string {
  const { method, uri, host, scheme, upgrade = '', clientIp, connection, headers } = request;
  const { remoteAddress, remotePort, localAddress, localPort } = connection;
  const flags = `${request.body ? 'b' : ''}${request.fromTrustedProxy ? 't' : ''}`;
  return (
    `${method}\n${uri}\n${host.replaceAll('\n', ' ')}\n${scheme}\n${upgrade}\n${flags}\n${clientIp}\n` +
    `${remoteAddress}\n${remotePort}\n${localAddress}\n${localPort}` +
    (headers.size > 0 ? `\n${headerText(headers)}` : '')
  );
}

/** One request that has been passed to the app. */
class Call extends Channel {
  readonly outcome = Promise.withResolvers<void>();
  timer: NodeJS.Timeout | undefined = undefined;
  readonly #response: HttpResponse;
  readonly #onOver: (call: Call) => void;
  #isOver = false;
  #isUpgraded = false;
  /** Whether the app waits for more of the request's body. */
  #isUploading = false;

  constructor(link: Link, id: number, response: HttpResponse, onOver: (call: Call) => void) {
    super(link, id);
    this.#response = response;
    this.#onOver = onOver;
  }

  begin(request: HttpRequest): void {
    this.link.send(Op.request, this.id, 0, requestText(request));
    this.#response.onClose(() => this.#isUpgraded || this.finish(true));
    const { body } = request;
    if (!body || this.#isOver) return;
    this.#isUploading = true;
    const stream = this.openStream().on('finish', () => (this.#isUploading = false));
    if (body.errored) return this.fail(body.errored);
    pump(
      body.on('error', (error) => this.fail(error)),
      [stream],
    );
  }

  receive(op: number, value: number, text: string, data: Payload): void {
    const response = this.#response;
    if (op === Op.whole || op === Op.head || op === Op.upgrade) {
      clearTimeout(this.timer);
      response.status = value;
      response.headers.appendAll(headersIn(text));
    }
    if (op === Op.whole) this.#end(data);
    else if (op === Op.data) this.#take(data);
    else if (op === Op.flush) response.flush();
    else if (op === Op.credit) this.credit(value);
    else if (op === Op.inform) response.inform(value, headersIn(text));
    else if (op === Op.upgrade) this.#upgrade();
    else if (op === Op.fail) this.fail(new HttpError(value, text));
    else if (op === Op.close) this.#abort();
    else if (op === Op.end && this.#isUpgraded) this.complete();
    else if (op === Op.end) {
      if (text) response.trailers.appendAll(headersIn(text));
      this.#end(data);
    }
  }

  fail(error: unknown): void {
    if (this.#isOver) return;
    this.outcome.reject(error);
    this.finish(true);
    if (this.#isUpgraded) this.stream?.destroy();
  }

  finish(tellsApp: boolean): void {
    if (this.#isOver) return;
    this.#isOver = true;
    clearTimeout(this.timer);
    if (tellsApp) this.sendClose();
    if (!this.#isUpgraded) this.stream?.destroy();
    this.outcome.resolve();
    this.#onOver(this);
  }

  #take(data: Payload): void {
    if (this.#isUpgraded) return this.push(data);
    const cost = costOf(data);
    const repay = () => this.#isOver || this.link.send(Op.credit, this.id, cost);
    if (this.#response.write(bytesOf(data))) repay();
    else void this.#response.drained().then(repay);
  }

  #end(data: Payload): void {
    const isAscii = typeof data === 'string' && Buffer.byteLength(data) === data.length;
    this.#response.end(isAscii ? data || undefined : bytesOf(data));
    this.finish(this.#isUploading);
  }

  #abort(): void {
    this.finish(false);
    if (this.#isUpgraded) this.cut();
    else this.#response.abort();
  }

  #upgrade(): void {
    const client = limitReadAhead(this.#response.upgrade());
    this.#isUpgraded = true;
    this.stream?.destroy();
    const app = this.openStream();
    // Either side may close right after its last bytes, which must still arrive.
    const cut = () => app.destroy() && this.finish(true);
    client.on('error', () => client.destroy());
    client.on('close', () => {
      if (!this.#isOver) this.timer = setTimeout(cut, LINGER_MS).unref();
      app.end(cut);
    });
    app.on('close', () =>
      this.isComplete ? client.end(() => client.destroy()) : client.destroy(),
    );
    pump(client, [app]);
    pump(app, [client]);
    // The config need not wait for it: like a proxied connection, it outlives reloads.
    this.outcome.resolve();
  }
}

/** The calls that have been sent to one run of an app's thread. */
class Session {
  readonly run: number;
  readonly #link: Link;
  readonly #calls = new Map<number, Call>();
  #lastId = 0;
  #isRetired = false;
  isOpen = true;

  /** `failure` gives the error for the calls that are open when the link closes. */
  constructor(address: AppAddress, run: number, failure: () => HttpError) {
    const { port1, port2 } = new MessageChannel();
    const queues = new Int32Array(new SharedArrayBuffer(8));
    this.run = run;
    this.#link = new Link(port1, queues, 0, (op, id, value, text, data) => {
      const call = this.#calls.get(id);
      try {
        call?.receive(op, value, text, data);
      } catch (error) {
        call?.fail(error);
      }
    });
    port1.on('message', (batch) => this.#link.unpack(batch)).unref();
    port1.once('close', () => {
      this.isOpen = false;
      for (const call of this.#calls.values()) call.fail(failure());
    });
    connect(address, { port: port2, queues });
  }

  get isFull(): boolean {
    return this.#link.queued > MOST_QUEUED_BYTES;
  }

  call(response: HttpResponse): Call {
    const id = (this.#lastId = (this.#lastId + 1) % 2 ** 30);
    const call = new Call(this.#link, id, response, this.#forget);
    this.#calls.set(id, call);
    return call;
  }

  /** Closes after the last call. */
  retire(): void {
    this.#isRetired = true;
    if (this.#calls.size === 0) queueMicrotask(() => this.#calls.size === 0 && this.close());
  }

  close(): void {
    this.isOpen = false;
    this.#link.close();
  }

  readonly #forget = (call: Call): void => {
    this.#calls.delete(call.id);
    if (this.#isRetired) this.retire();
  };
}

/** Passes the requests of one thread to an app. */
export class AppClient {
  readonly #name: string;
  readonly #address: AppAddress;
  #session: Session | undefined;
  #isRetired = false;

  constructor(name: string, address: AppAddress) {
    this.#name = name;
    this.#address = address;
    void this.#follow();
  }

  handle(request: HttpRequest, response: HttpResponse, timeout: number): Promise<void> {
    const session = this.#connect();
    if (!session || session.isFull) {
      response.headers.set('Retry-After', '1');
      const state = session ? 'has too many requests waiting' : 'is down, and will be restarted';
      throw this.#error(503, state);
    }
    const call = session.call(response);
    if (timeout > 0) {
      const expire = () => call.fail(this.#error(504, `has not answered within ${timeout} ms`));
      call.timer = setTimeout(expire, timeout);
    }
    call.begin(request);
    return call.outcome.promise;
  }

  /** No config needs it any more, though requests that are under way may. */
  retire(): void {
    this.#isRetired = true;
    this.#session?.retire();
    Atomics.notify(this.#address.state, Slot.run);
  }

  #error(status: number, what: string): HttpError {
    return new HttpError(status, `the app "${this.#name}" ${what}`);
  }

  /** Connects to each run as it starts, so that no request has to wait for the main thread. */
  async #follow(): Promise<void> {
    const { state } = this.#address;
    while (!this.#isRetired || this.#session?.isOpen) {
      const run = Atomics.load(state, Slot.run);
      if (!this.#isRetired || run !== this.#session?.run) this.#connect();
      await Atomics.waitAsync(state, Slot.run, run).value;
    }
  }

  #connect(): Session | undefined {
    const { state } = this.#address;
    const run = Atomics.load(state, Slot.run);
    const last = this.#session;
    if (last?.run === run && last.isOpen) return last;
    // A port closes with its thread, unless that is blocked in a system call and cannot be ended.
    if (last?.isOpen) setTimeout(() => last.close(), LAST_WORDS_MS).unref();
    if (run === 0) return (this.#session = undefined);
    this.#session = new Session(this.#address, run, () =>
      Atomics.load(state, Slot.stuckRun) === run
        ? this.#error(504, 'was stuck')
        : this.#error(502, 'has stopped'),
    );
    if (this.#isRetired) this.#session.retire();
    return this.#session;
  }
}
