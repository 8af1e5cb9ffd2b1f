import type { Socket } from 'node:net';
import { Writable } from 'node:stream';
import type { UpstreamRequest } from '../../../../../../../sdk/index.ts';
import { trailersOf } from '../request-body.ts';

type Done = (error?: Error | null) => void;

const wrongLength = () => new Error('the request body does not have its Content-Length');

/** Writes the body of one request: in chunks, or held to the length that its head declared. */
export class Upload extends Writable {
  readonly #socket: Socket;
  readonly #request: UpstreamRequest;
  /** Bytes that have yet to be written; Infinity until the last chunk. */
  #left: number;

  constructor(socket: Socket, request: UpstreamRequest) {
    super();
    this.#socket = socket;
    this.#request = request;
    this.#left = Number(request.headers.get('content-length') ?? Infinity);
  }

  /** Whether the back end has been sent all that it expects. */
  get isWhole(): boolean {
    return this.#left === 0;
  }

  override _write(chunk: Buffer, _: string, done: Done): void {
    const socket = this.#socket;
    if (chunk.length === 0) return done();
    if (chunk.length > this.#left) return done(wrongLength());
    this.#left -= chunk.length;
    const isChunked = this.#left === Infinity;
    socket.cork();
    if (isChunked) socket.write(`${chunk.length.toString(16)}\r\n`);
    // A failure is for the reading side to report, since an answer may have come before it.
    socket.write(chunk, () => done());
    if (isChunked) socket.write('\r\n');
    socket.uncork();
  }

  override _final(done: Done): void {
    if (this.#left !== Infinity) return done(this.isWhole ? null : wrongLength());
    const trailers = Object.entries(trailersOf(this.#request));
    const lines = trailers.map(([name, value]) => `${name}: ${value}\r\n`);
    this.#socket.write(`0\r\n${lines.join('')}\r\n`, 'latin1');
    this.#left = 0;
    done();
  }
}
