import type { HeaderMap } from '../http/headers.ts';
import { parseFields } from './fields.ts';
import { LineReader } from './lines.ts';
import { MalformedMessage, type MessageKind } from './malformed.ts';

/** A quote that is left open would hide the end of the line from a reader that heeds quotes. */
const CHUNK_SIZE =
  /^([\da-f]{1,16})[ \t]*(?:;(?:[\t !#-~\x80-\xff]|"(?:[\t !#-[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*")*)?\r?\n$/i;
const MOST_LINE_BYTES = 4096;
const MOST_TRAILER_BYTES = 64 * 1024;
/** Size lines may take this much, beyond 32 bytes for each chunk and twice its data. */
const MOST_OVERHEAD = 16 * 1024;

/** A length in bytes, `chunked`, or undefined if the head does not say. */
export type BodyFraming = number | 'chunked' | undefined;

/**
 * How the body of a message ends. A length that is given twice must agree, and is kept once. Throws
 * for any transfer coding but `chunked`, and for a request that has a length as well.
 */
export function bodyFraming(kind: MessageKind, headers: HeaderMap): BodyFraming {
  const length = headers.get('content-length');
  if (length !== undefined) {
    const lengths = headers.getAll('content-length');
    if (!/^0*\d{1,15}$/.test(length) || lengths.some((each) => each !== length)) {
      throw new MalformedMessage(kind, 'a malformed Content-Length', lengths.join(', '));
    }
    // Some readers take a number that begins with a zero for octal.
    const isPadded = length.length > 1 && length[0] === '0';
    if (lengths.length > 1 || isPadded) headers.set('Content-Length', String(Number(length)));
  }
  if (!headers.has('transfer-encoding')) return length === undefined ? undefined : Number(length);
  const coding = headers.getAll('transfer-encoding').join(', ');
  if (!/^chunked$/i.test(coding)) {
    throw new MalformedMessage(kind, 'an unsupported Transfer-Encoding', coding, 501);
  }
  if (length !== undefined && kind === 'request') {
    throw new MalformedMessage(kind, 'both Content-Length and Transfer-Encoding');
  }
  return 'chunked';
}

/** Reads one body, and takes off its chunks' framing. */
export class BodyReader {
  /** Set at the end of a chunked body that has some. */
  trailers: HeaderMap | undefined = undefined;
  readonly #kind: MessageKind;
  readonly #lines: LineReader | undefined;
  #awaited: 'body' | 'chunk size' | 'chunk' | 'chunk end' | 'trailers' | 'nothing';
  /** Bytes of the body or chunk that have yet to come. */
  #left: number;
  #overhead = 0;

  /** A length of `Infinity` stands for a body that ends with its connection. */
  constructor(kind: MessageKind, framing: number | 'chunked') {
    const isChunked = framing === 'chunked';
    this.#kind = kind;
    this.#lines = isChunked ? new LineReader(kind) : undefined;
    this.#left = isChunked ? 0 : framing;
    this.#awaited = isChunked ? 'chunk size' : framing > 0 ? 'body' : 'nothing';
  }

  get done(): boolean {
    return this.#awaited === 'nothing';
  }

  /** How many bytes have yet to come; `Infinity` if that is not known. */
  get remaining(): number {
    return this.#lines && !this.done ? Infinity : this.#left;
  }

  /** Gives `sink` the data from `start` on, and returns where the body's bytes stopped. */
  read(chunk: Buffer, start: number, sink: { onData(data: Buffer): void }): number {
    const lines = this.#lines;
    let at = start;
    while (at < chunk.length && !this.done) {
      if (lines && this.#left === 0) {
        this.#readLines(lines, chunk, at);
        at = lines.end;
        continue;
      }
      const data = chunk.subarray(at, Math.min(chunk.length, at + this.#left));
      at += data.length;
      this.#left -= data.length;
      if (this.#left === 0) this.#awaited = lines ? 'chunk end' : 'nothing';
      sink.onData(data);
    }
    return at;
  }

  #readLines(lines: LineReader, chunk: Buffer, start: number): void {
    const awaited = this.#awaited;
    const text =
      awaited === 'trailers'
        ? lines.read(chunk, start, 'blank line', MOST_TRAILER_BYTES)
        : lines.read(chunk, start, 'line', MOST_LINE_BYTES);
    if (text === undefined) return;
    if (this.#kind === 'request' && lines.lineEnds !== 'CRLF') {
      throw new MalformedMessage('request', 'a bare line feed among its chunks', text);
    }
    if (awaited === 'chunk size') this.#onChunkSize(text);
    else if (awaited === 'trailers') this.#onTrailers(text);
    else if (text === '\r\n' || text === '\n') this.#awaited = 'chunk size';
    else throw new MalformedMessage(this.#kind, 'a malformed end of a chunk', text);
  }

  #onChunkSize(text: string): void {
    const size = Number.parseInt(CHUNK_SIZE.exec(text)?.[1] ?? '', 16);
    this.#overhead = Math.max(this.#overhead + text.length - 32 - 2 * size, 0);
    if (!Number.isSafeInteger(size) || this.#overhead > MOST_OVERHEAD) {
      throw new MalformedMessage(this.#kind, 'a malformed chunk size', text);
    }
    this.#left = size;
    this.#awaited = size > 0 ? 'chunk' : 'trailers';
  }

  #onTrailers(text: string): void {
    if (text !== '\r\n' && text !== '\n') this.trailers = parseFields(this.#kind, text);
    this.#awaited = 'nothing';
  }
}
