// The program of an app's thread.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Duplex } from 'node:stream';
import { parentPort, workerData } from 'node:worker_threads';
import type { Bridge, BridgedRequest, BridgedResponse } from '../../../../sdk/handlers/index.ts';
import { HeaderMap, HttpError, messageOf } from '../../../../sdk/index.ts';
import { Channel, headerText, Link, Op, payloadOf, type Payload } from './link.ts';
import { loadApp } from './load.ts';
import { HEARTBEAT_MS, type AppSetup, type Caller, type Order, type Report } from './supervisor.ts';

const report = (message: Report) => parentPort?.postMessage(message);

const { beats }: AppSetup = workerData;
/** Each request counts as a sign of life, so an app that works through a long queue is not stuck. */
const beat = () => Atomics.add(beats, 0, 1);

function logError(message: string, error: unknown): void {
  const stack = error instanceof Error ? error.stack : undefined;
  report({ level: 'error', message, fields: { error: messageOf(error), stack } });
}

/** Reads what `requestText` has written. */
function requestIn(text: string, channel: Channel): BridgedRequest {
  const lines = text.split('\n');
  const [method = '', uri = '', host = '', scheme, upgrade, flags = '', clientIp = ''] = lines;
  return {
    method,
    uri,
    host,
    scheme: scheme === 'https' ? 'https' : 'http',
    upgrade: upgrade || undefined,
    body: flags.includes('b') ? channel.openStream() : undefined,
    fromTrustedProxy: flags.includes('t'),
    clientIp,
    connection: {
      remoteAddress: lines[7] ?? '',
      remotePort: Number(lines[8]),
      localAddress: lines[9] ?? '',
      localPort: Number(lines[10]),
    },
    headers: HeaderMap.fromWire(lines.slice(11)),
  };
}

/** Stands for the response that a serving thread holds. */
class RemoteResponse extends Channel implements BridgedResponse {
  status = 200;
  readonly headers = new HeaderMap();
  started = false;
  ended = false;
  closed = false;
  readonly #open: Map<number, RemoteResponse>;
  #trailers: HeaderMap | undefined = undefined;
  #listeners: ((complete: boolean) => void)[] = [];
  #wasComplete = false;

  constructor(link: Link, id: number, open: Map<number, RemoteResponse>) {
    super(link, id);
    this.#open = open.set(id, this);
  }

  get trailers(): HeaderMap {
    return (this.#trailers ??= new HeaderMap());
  }

  inform(status: number, headers: HeaderMap): void {
    if (!this.started) this.link.send(Op.inform, this.id, status, headerText(headers));
  }

  override write(chunk: Uint8Array | string): boolean {
    if (this.closed) return false;
    this.#start(Op.head);
    return super.write(chunk);
  }

  flush(): void {
    if (this.ended) return;
    this.#start(Op.head);
    this.link.send(Op.flush, this.id);
  }

  end(chunk?: Uint8Array | string): void {
    if (this.ended || this.closed) return;
    const data = payloadOf(chunk);
    if (this.started || this.#trailers) {
      this.#start(Op.head);
      this.link.send(Op.end, this.id, 0, this.#trailers && headerText(this.#trailers), data);
    } else {
      this.#start(Op.whole, data);
    }
    this.ended = true;
    // The rest of the request's body may be on its way.
    if (!this.stream || this.isComplete) this.#open.delete(this.id);
    this.#close(true);
  }

  abort(): void {
    this.ended = true;
    if (!this.closed) this.sendClose();
    this.drop();
  }

  upgrade(): Duplex {
    if (this.started || this.closed) throw new Error('the response can no longer be upgraded');
    this.#start(Op.upgrade);
    this.ended = true;
    this.isComplete = false;
    return this.openStream(() => this.abort());
  }

  onClose(listener: (complete: boolean) => void): void {
    if (this.closed) listener(this.#wasComplete);
    else this.#listeners.push(listener);
  }

  /** Has the serving thread treat the request as failed, unless it has been answered. */
  fail(error: unknown): void {
    if (this.ended || this.closed) return;
    const status = error instanceof HttpError ? error.status : 500;
    this.link.send(Op.fail, this.id, status, messageOf(error));
    this.ended = true;
    this.drop();
  }

  receive(op: number, value: number, data: Payload): void {
    if (op === Op.data) this.push(data);
    else if (op === Op.credit) this.credit(value);
    else if (op === Op.close) this.drop();
    else if (op === Op.end) {
      this.complete();
      if (this.closed) this.#open.delete(this.id);
    }
  }

  /** The serving thread has done with the exchange. */
  drop(): void {
    this.#open.delete(this.id);
    this.#close(false);
    this.cut(new HttpError(499, 'the exchange has ended before the request body'));
  }

  #start(op: number, data?: Payload): void {
    if (this.started) return;
    this.started = true;
    this.link.send(op, this.id, this.status, headerText(this.headers), data);
  }

  #close(complete: boolean): void {
    if (this.closed) return;
    this.closed = true;
    this.#wasComplete = complete;
    for (const listener of this.#listeners) listener(complete);
  }
}

/** The response that the running code works on. It follows promises and timers. */
const answering = new AsyncLocalStorage<RemoteResponse>();

function answer(bridge: Bridge, text: string, response: RemoteResponse): void {
  beat();
  bridge.handle(requestIn(text, response), response).then(beat, (error) => {
    if (!(error instanceof HttpError)) logError('the app failed to answer', error);
    response.fail(error);
  });
}

function serve(bridge: Bridge, { port, queues }: Caller): Link {
  const open = new Map<number, RemoteResponse>();
  const link = new Link(port, queues, 1, (op, id, value, text, data) => {
    try {
      if (op !== Op.request) return open.get(id)?.receive(op, value, data);
      const response = new RemoteResponse(link, id, open);
      answering.run(response, answer, bridge, text, response);
    } catch (error) {
      // A listener of the app has thrown. The rest of the batch is for other clients.
      process.nextTick(() => {
        throw error;
      });
    }
  });
  // Node would take up to a thousand messages in a row, while the app's timers and sockets wait.
  port.on('message', (batch) => setImmediate(() => link.unpack(batch)));
  port.once('close', () => setImmediate(() => open.forEach((response) => response.drop())));
  port.unref();
  return link;
}

/** Does to this thread what the signal would do to a process. */
function signal(name: string): boolean {
  return process.emit(name as NodeJS.Signals, name as NodeJS.Signals) || process.exit(0);
}

function refuseExport(): never {
  throw new Error(
    'it has not called listen, and its default export is not a fetch handler, ' +
      'a (req, res) listener, a node:http server, or a Fastify or Koa app',
  );
}

/** Runs the app that `importApp` loads, until the supervisor stops it. */
export async function runApp(importApp: () => Promise<unknown>): Promise<void> {
  const links = new Set<Link>();
  process.on('exit', () => links.forEach((link) => link.flush()));

  const kill = process.kill.bind(process);
  process.kill = (pid, name = 'SIGTERM') =>
    Number(pid) === process.pid && name !== 0 ? (signal(String(name)), true) : kill(pid, name);

  const loading = loadApp(importApp, (message, fields) =>
    report({ level: 'info', message, fields }),
  );
  parentPort?.on('message', async (order: Order) => {
    if (order === 'stop') {
      parentPort?.unref();
      return void signal('SIGTERM');
    }
    // Until then its requests wait in the port, where they are counted.
    const link = serve(await loading, order);
    links.add(link);
    order.port.once('close', () => links.delete(link));
  });
  // While only the app keeps the thread alive, it shows when the app has nothing left to do.
  parentPort?.unref();
  process.once('beforeExit', refuseExport);
  await loading;
  process.off('beforeExit', refuseExport);
  parentPort?.ref();

  // One request's slip need not cost all others the app's state. An uncaught exception does.
  process.on('unhandledRejection', (error) => {
    logError('unhandled rejection', error);
    answering.getStore()?.fail(error);
  });
  beat();
  setInterval(beat, HEARTBEAT_MS).unref();
  report('loaded');
}
