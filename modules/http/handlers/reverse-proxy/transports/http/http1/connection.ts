import type { Socket } from 'node:net';
import type { UpstreamFlow, UpstreamHead } from '../../../../../../../sdk/index.ts';
import { inBurst, limitReadAhead, poolReads } from '../../../../../../../sdk/net/index.ts';
import { surviveFailedWrites } from '../../../network/failed-writes.ts';
import {
  isRepeatable,
  type Call,
  type Connection,
  type ConnectionOwner,
  type ConnectionSettings,
} from '../connection.ts';
import { sendBody } from '../request-body.ts';
import { KeepAlive } from './keep-alive.ts';
import { requestHead } from './request-head.ts';
import { ResponseReader, type ResponseParts } from './response-reader.ts';
import { Upload } from './upload.ts';

/** One HTTP/1.1 connection to a back end. It carries one request at a time. */
export class Http1Connection implements Connection, ResponseParts, UpstreamFlow {
  readonly multiplexed = false;
  readonly #socket: Socket;
  readonly #owner: ConnectionOwner;
  readonly #settings: ConnectionSettings;
  readonly #keepAlive: KeepAlive;
  #call: Call | undefined = undefined;
  /** Set once the request is being written. */
  #reader: ResponseReader | undefined = undefined;
  #upload: Upload | undefined = undefined;
  #answered = false;
  /** An upgraded connection is no longer the pool's, and no longer counts toward its limit. */
  #upgraded = false;
  #hasUploaded = false;
  #error: Error | undefined = undefined;

  constructor(socket: Socket, owner: ConnectionOwner, settings: ConnectionSettings) {
    this.#socket = socket;
    this.#owner = owner;
    this.#settings = settings;
    this.#keepAlive = new KeepAlive(this, owner.habits, () => owner.changed(this));
    socket.on('data', this.#onBytes).on('end', this.#onEnd).on('close', this.#onEnd);
    poolReads(socket).on('error', (error) => (this.#error ??= error));
  }

  get closed(): boolean {
    return this.#socket.destroyed || this.#upgraded;
  }

  get ready(): boolean {
    return this.idle && !this.closed && !this.#keepAlive.onProbation;
  }

  get idle(): boolean {
    return this.#call === undefined;
  }

  send(call: Call): void {
    const head = requestHead(call, this.#settings.idleTimeout > 0);
    this.#call = call;
    const write = () => this.#write(call, head);
    if (!this.#keepAlive.isReused) write();
    else if (isRepeatable(call.request)) inBurst({ send: write });
    // One that cannot be sent twice waits another turn, in which a close would be noticed.
    else setImmediate(() => setImmediate(write));
  }

  close(): void {
    this.#socket.destroy();
  }

  resume(): void {
    this.#socket.resume();
  }

  cancel(): void {
    this.#detach();
    this.close();
  }

  onInformation({ status, headers }: UpstreamHead): void {
    if (status === 100) this.#upload?.emit('continue');
    else this.#call?.receiver.inform(status, headers);
  }

  onHead(head: UpstreamHead): void {
    this.#upload?.emit('response', { ':status': head.status });
    this.#call?.receiver.head(head);
  }

  onData(chunk: Buffer): void {
    if (this.#call?.receiver.data(chunk) === false) limitReadAhead(this.#socket).pause();
  }

  #write(call: Call, head: string): void {
    const { request, receiver } = call;
    const socket = this.#socket;
    if (this.closed) return;
    if (receiver.abandoned) return this.cancel();
    this.#reader = new ResponseReader(this, request.target.method, this.#settings.mostHeaderBytes);
    receiver.begin(this);
    if (request.body) this.#startUpload(call);
    socket.write(head, 'latin1');
  }

  #startUpload({ request }: Call): void {
    const socket = this.#socket;
    if (!this.#hasUploaded) surviveFailedWrites(socket, (error) => (this.#error ??= error));
    this.#hasUploaded = true;
    const upload = (this.#upload = new Upload(socket, request));
    const fail = (error: unknown) => this.#upload === upload && this.#fail(error);
    // What has already come of the body leaves in one write with the head.
    socket.cork();
    sendBody(request, upload.on('error', fail), this.#settings.continueTimeout, fail);
    process.nextTick(() => socket.uncork());
  }

  readonly #onBytes = (chunk: Buffer): void => {
    const reader = this.#reader;
    // Bytes that answer no request must not be taken for the next response.
    if (!reader) return this.close();
    this.#answered = true;
    try {
      const used = reader.read(chunk);
      if (reader.switched) this.#switchProtocols(reader.switched, chunk.subarray(used));
      else if (reader.done) this.#finish(reader, used === chunk.length);
    } catch (error) {
      this.#fail(error);
    }
  };

  readonly #onEnd = (): void => {
    const reader = this.#reader;
    const isClosedByPeer = this.#socket.readableEnded || this.#error !== undefined;
    this.#keepAlive.end(isClosedByPeer && !this.#answered);
    this.close();
    if (reader?.endsAtClose && !this.#error) return this.#finish(reader, false);
    const wasLost = this.#keepAlive.isReused && !this.#answered;
    const call = this.#detach();
    this.#owner.changed(this);
    if (!call) return;
    const error = this.#error ?? new Error('it closed the connection before its answer was whole');
    if (!reader || (wasLost && isRepeatable(call.request))) this.#owner.restart(call, error);
    else call.receiver.fail(error);
  };

  #finish({ trailers, keptFor }: ResponseReader, isClean: boolean): void {
    const isSent = this.#upload?.isWhole ?? true;
    const call = this.#detach();
    // A request has a Connection header only to ask for a close or an upgrade.
    const isKept = isClean && isSent && !call?.request.headers.has('connection');
    if (this.#socket.isPaused()) this.resume();
    this.#keepAlive.renew(isKept ? keptFor : 0);
    call?.receiver.end(trailers);
    this.#owner.changed(this);
  }

  #switchProtocols(head: UpstreamHead, early: Buffer): void {
    if (!this.#call?.request.upgrade) throw new Error('it switched protocols unasked');
    const socket = this.#socket.pause();
    if (early.length > 0) socket.unshift(early);
    const upload = this.#upload;
    // The body belongs to the request, so the new protocol begins after it.
    if (!upload || upload.isWhole) return this.#handOver(head);
    upload.once('finish', () => this.#upload === upload && this.#handOver(head)).emit('continue');
  }

  #handOver(head: UpstreamHead): void {
    const socket = this.#socket;
    socket.off('data', this.#onBytes).off('end', this.#onEnd).off('close', this.#onEnd);
    this.#upgraded = true;
    this.#keepAlive.end(false);
    this.#detach()?.receiver.upgrade(head, socket);
    this.#owner.changed(this);
  }

  #fail(error: unknown): void {
    this.close();
    this.#detach()?.receiver.fail(error);
  }

  /** Parts the connection from its call, and returns that. */
  #detach(): Call | undefined {
    const call = this.#call;
    const upload = this.#upload;
    this.#call = this.#reader = this.#upload = undefined;
    this.#answered = false;
    if (upload && !upload.isWhole) upload.destroy();
    return call;
  }
}
