import type { Socket } from 'node:net';
import { Client, errors, type Dispatcher } from 'undici';
import { HeaderMap, HttpError, type UpstreamFlow } from '../../../../../../sdk/index.ts';
import {
  isRepeatable,
  type Call,
  type Connection,
  type ConnectionOwner,
  type ConnectionSettings,
} from './connection.ts';

type Controller = Dispatcher.DispatchController;

const CONTINUE = Buffer.from('HTTP/1.1 100');
const STATUS_AT = CONTINUE.indexOf('100');
/** 199 means nothing, so it can stand for a 100 that is to be skipped. */
const SKIPPED = 199;

function headersOf(raw: Controller['rawHeaders']): HeaderMap {
  const wire = Array.isArray(raw) ? raw.map((each) => each.toString('latin1')) : [];
  return HeaderMap.fromWire(wire);
}

/**
 * One HTTP/1.1 connection, on an undici client that never gets another socket. It is its own
 * handler for the one request that it carries at a time, so a request allocates next to nothing.
 */
export class Http1Connection implements Connection, Dispatcher.DispatchHandler, UpstreamFlow {
  readonly multiplexed = false;
  readonly #socket: Socket;
  readonly #owner: ConnectionOwner;
  readonly #client: Client;
  #call: Call | undefined = undefined;
  /** Set once the request is being written. */
  #controller: Controller | undefined = undefined;
  #answered = false;
  #endsAtClose = false;
  #used = false;

  constructor(socket: Socket, owner: ConnectionOwner, settings: ConnectionSettings) {
    let unused: Socket | undefined = socket;
    this.#socket = socket;
    this.#owner = owner;
    this.#client = new Client('http://upstream', {
      connect: (_, done) =>
        queueMicrotask(() => {
          if (unused?.destroyed === false) done(null, unused);
          else done(new Error('the connection was closed'), null);
          unused = undefined;
        }),
      allowH2: false,
      pipelining: settings.idleTimeout > 0 ? 1 : 0,
      maxHeaderSize: settings.mostHeaderBytes,
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: settings.idleTimeout || undefined,
      keepAliveTimeoutThreshold: 1000,
    });
    socket.once('close', () => owner.changed(this));
    // undici would take a reset for the end of a body that has no length.
    socket.on('error', (error) => this.#endsAtClose && this.#call?.receiver.fail(error));
    this.#tolerateContinue();
  }

  get closed(): boolean {
    return this.#socket.destroyed;
  }

  get ready(): boolean {
    return this.idle && !this.closed;
  }

  get idle(): boolean {
    return this.#call === undefined;
  }

  send(call: Call): void {
    const { target, host, headers, body } = call.request;
    this.#call = call;
    this.#answered = this.#endsAtClose = false;
    const wire = ['host', host, ...headers.toWire()];
    // Without `reset`, undici closes the connection after a body on GET or DELETE.
    const reset = body ? false : undefined;
    // Without `servername`, it would parse Host for one, and trip over an odd one.
    const options = {
      method: target.method,
      path: call.uri,
      headers: wire,
      body,
      reset,
      servername: 'upstream',
    };
    this.#client.dispatch(options, this);
  }

  close(): void {
    this.#socket.destroy();
  }

  resume(): void {
    this.#controller?.resume();
  }

  cancel(): void {
    this.#answered = true;
    this.#controller?.abort(new Error('the request was cancelled'));
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    this.#call?.receiver.begin(this);
  }

  onResponseStarted(): void {
    this.#answered = true;
  }

  onResponseStart(controller: Controller, status: number, _: unknown, reason?: string): void {
    const headers = headersOf(controller.rawHeaders);
    this.#endsAtClose =
      status >= 200 && !headers.has('content-length') && !headers.has('transfer-encoding');
    if (status >= 200) this.#call?.receiver.head({ status, reason, version: '1.1', headers });
    else if (status === 101) controller.abort(new Error('it switched protocols unasked'));
    else if (status !== SKIPPED) this.#call?.receiver.inform(status, headers);
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.#call?.receiver.data(chunk) === false) controller.pause();
  }

  onResponseEnd({ rawTrailers }: Controller): void {
    const hasTrailers = Array.isArray(rawTrailers) && rawTrailers.length > 0;
    this.#controller = undefined;
    this.#used = true;
    this.#call?.receiver.end(hasTrailers ? headersOf(rawTrailers) : undefined);
    // Only after this call does undici decide whether the connection stays open.
    queueMicrotask(this.#release);
  }

  onResponseError(_: Controller, error: Error): void {
    const call = this.#call;
    if (!call) return;
    const wasLost = this.closed && this.#used && !this.#answered;
    const isSafe = !this.#controller || isRepeatable(call.request);
    const wasClosedUnused = this.closed && !this.#controller;
    this.#call = this.#controller = undefined;
    this.close();
    if (wasClosedUnused || (wasLost && isSafe)) this.#owner.restart(call, error);
    else if (error instanceof errors.InvalidArgumentError)
      call.receiver.fail(new HttpError(400, error));
    else call.receiver.fail(error);
  }

  readonly #release = (): void => {
    this.#call = undefined;
    this.#owner.changed(this);
  };

  /** Some back ends send 100 Continue unasked, which HTTP allows and undici takes for an error. */
  #tolerateContinue(): void {
    const read = this.#socket.read.bind(this.#socket);
    this.#socket.read = (size) => {
      const chunk: Buffer | null = read(size);
      const mayBeContinue =
        !this.#answered && chunk !== null && chunk[STATUS_AT] === CONTINUE[STATUS_AT];
      if (mayBeContinue && chunk.subarray(0, CONTINUE.length).equals(CONTINUE)) {
        chunk.write(String(SKIPPED), STATUS_AT);
      }
      return chunk;
    };
  }
}
