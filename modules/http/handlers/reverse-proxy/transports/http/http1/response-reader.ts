import type { HeaderMap, UpstreamHead } from '../../../../../../../sdk/index.ts';
import { malformed, parseFields } from '../../fields.ts';
import { Lines } from '../../lines.ts';
import { checkStart, declaredLength, isChunked, keptFor, parseHead } from './response-head.ts';

const CHUNK_SIZE = /^([\da-f]{1,16})[ \t]*(?:;[^\r\n]*)?\r?\n$/i;

/** Takes the parts of a response as they are read. */
export interface ResponseParts {
  onInformation(head: UpstreamHead): void;
  onHead(head: UpstreamHead): void;
  onData(chunk: Buffer): void;
}

type Part = 'head' | 'body' | 'chunk size' | 'chunk' | 'chunk end' | 'trailers' | 'nothing';

/**
 * Reads one HTTP/1 response. It bears with the slips of small devices as long as they leave no doubt
 * where the response ends; the client gets it framed anew, so it never sees them.
 */
export class ResponseReader {
  /** Milliseconds for which the connection can carry another request afterwards. */
  keptFor = 0;
  trailers: HeaderMap | undefined = undefined;
  /** The head of a 101, after which the connection no longer speaks HTTP. */
  switched: UpstreamHead | undefined = undefined;
  readonly #parts: ResponseParts;
  readonly #method: string;
  readonly #lines = new Lines();
  /** The bytes that a head, a chunk's size or the trailers may take. */
  #room: number;
  #awaited: Part = 'head';
  /** Bytes of the body or chunk that have yet to come. */
  #left = 0;

  constructor(parts: ResponseParts, method: string, mostHeaderBytes: number) {
    this.#parts = parts;
    this.#method = method;
    this.#room = mostHeaderBytes;
  }

  get done(): boolean {
    return this.#awaited === 'nothing';
  }

  /** Whether only the end of the connection can end the body. */
  get endsAtClose(): boolean {
    return this.#left === Infinity;
  }

  /** Returns how many of the bytes belong to the response. Throws if it is not valid. */
  read(chunk: Buffer): number {
    let at = 0;
    while (at < chunk.length && !this.done) {
      at = this.#left > 0 ? this.#readData(chunk, at) : this.#readText(chunk, at);
    }
    return at;
  }

  #readData(chunk: Buffer, start: number): number {
    const end = Math.min(chunk.length, start + this.#left);
    this.#left -= end - start;
    if (this.#left === 0) this.#awaited = this.#awaited === 'chunk' ? 'chunk end' : 'nothing';
    this.#parts.onData(chunk.subarray(start, end));
    return end;
  }

  #readText(chunk: Buffer, start: number): number {
    const awaited = this.#awaited;
    const isBlock = awaited === 'head' || awaited === 'trailers';
    const isFirst = awaited === 'head' && this.#lines.text === '';
    const end = this.#lines.gather(chunk, start, isBlock ? 'blank line' : 'line');
    if (this.#lines.text.length > this.#room) throw new Error('its headers are too long');
    const text = this.#lines.take();
    // A server of another protocol may never send a blank line.
    if (isFirst && text === undefined) checkStart(this.#lines.text);
    if (text === undefined) return end;
    if (awaited === 'head') this.#onHead(text);
    else if (awaited === 'chunk size') this.#onChunkSize(text);
    else if (awaited === 'trailers') this.#onTrailers(text);
    else if (text === '\r\n' || text === '\n') this.#awaited = 'chunk size';
    else throw malformed('end of a chunk', text);
    return end;
  }

  #onHead(text: string): void {
    const head = parseHead(text);
    if (head.status >= 200) return this.#onFinalHead(head);
    if (head.status === 101) {
      this.switched = head;
      this.#awaited = 'nothing';
      return;
    }
    // Informational responses share the limit, so that they cannot go on for ever.
    this.#room -= text.length;
    this.#parts.onInformation(head);
  }

  #onFinalHead(head: UpstreamHead): void {
    const { status, headers } = head;
    const length = declaredLength(headers);
    const chunked = isChunked(headers);
    const hasBody = this.#method !== 'HEAD' && status !== 204 && status !== 304;
    // What follows a response that contradicts itself is not trusted to be the next response.
    const isInDoubt = chunked ? length !== undefined : status === 204 && Boolean(length);
    if (chunked) headers.delete('content-length');
    if (hasBody && !chunked) this.#left = length ?? Infinity;
    this.#awaited = this.#left > 0 ? 'body' : hasBody && chunked ? 'chunk size' : 'nothing';
    this.keptFor = isInDoubt || this.endsAtClose ? 0 : keptFor(head);
    this.#parts.onHead(head);
  }

  #onChunkSize(text: string): void {
    const size = Number.parseInt(CHUNK_SIZE.exec(text)?.[1] ?? '', 16);
    if (!Number.isSafeInteger(size)) throw malformed('chunk size', text);
    this.#left = size;
    this.#awaited = size > 0 ? 'chunk' : 'trailers';
  }

  #onTrailers(text: string): void {
    if (text.length > '\r\n'.length) this.trailers = parseFields(text);
    this.#awaited = 'nothing';
  }
}
