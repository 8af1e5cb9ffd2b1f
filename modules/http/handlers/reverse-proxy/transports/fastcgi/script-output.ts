// What a script writes to standard output: header lines, a blank line and a body. Scripts are
// written by hand, so their slips are borne with. The client gets the response framed anew.
import { LineReader, MalformedMessage, parseFields } from '../../../../../../sdk/http1/index.ts';
import type { HeaderMap, UpstreamHead } from '../../../../../../sdk/index.ts';

const MOST_HEAD_BYTES = 1024 * 1024;
const MOST_CHUNK_LINE = 4096;
const CHUNK_SIZE = /^0*([\da-f]{1,12})[ \t]*(?:;[^\r\n]*)?\r\n$/i;
const START_OF_CHUNK_SIZE = /^[\da-f]+[ \t]*(?:;[^\r\n]*)?\r?$/i;

const malformed = (what: string, text: string) =>
  new MalformedMessage('response', `a malformed ${what}`, text);

/** Takes the parts of a script's response as they are read. */
export interface OutputParts {
  head(head: UpstreamHead): void;
  data(piece: Buffer): void;
}

function statusOf(headers: HeaderMap): Pick<UpstreamHead, 'status' | 'reason'> {
  // php-fpm sets 302 itself where a Location calls for it, and leaves out a status of 200.
  const line = headers.get('status') || '200';
  const [, digits, reason] = /^\+?0*([1-9]\d\d)(?:[ \t]+(.*))?$/s.exec(line) ?? [];
  if (!digits) throw malformed('status', line);
  headers.delete('status');
  // A script has only one head, so an informational status cannot be what it means.
  return Number(digits) < 200 ? { status: 200 } : { status: Number(digits), reason };
}

/** The length that a script declares. One that is no number or contradicts itself is removed. */
function lengthOf(headers: HeaderMap): number | undefined {
  const lengths = headers.getAll('content-length');
  const [first = ''] = lengths;
  const isSound = /^\d{1,15}$/.test(first) && lengths.every((each) => each === first);
  if (!isSound) return void headers.delete('content-length');
  if (lengths.length > 1) headers.set('Content-Length', first);
  return Number(first);
}

type Part = 'head' | 'body' | 'first chunk size' | 'chunk size' | 'chunk' | 'chunk end' | 'nothing';

/** Reads the output of one script. Its methods throw if no response can be made of that. */
export class ScriptOutput {
  readonly #parts: OutputParts;
  readonly #method: string;
  readonly #lines = new LineReader('response');
  #awaited: Part = 'head';
  /** Bytes of the body or chunk that have yet to come. */
  #left = 0;

  constructor(parts: OutputParts, method: string) {
    this.#parts = parts;
    this.#method = method;
  }

  /** Whether the response has come to the end that the script declared. The rest is ignored. */
  get isWhole(): boolean {
    return this.#awaited === 'nothing';
  }

  read(piece: Buffer): void {
    for (let at = 0; at < piece.length && !this.isWhole;) {
      at = this.#left > 0 ? this.#readData(piece, at) : this.#readText(piece, at);
    }
  }

  /** The script has written all that it will. */
  end(): void {
    const text = this.#lines.partial;
    if (this.#awaited === 'head' && !text) throw new Error('the script ended without an answer');
    if (this.#awaited === 'head') this.#onHead(text.endsWith('\n') ? `${text}\n` : `${text}\n\n`);
    else if (this.#awaited === 'first chunk size') this.#takeAsItIs(text);
    if (this.isWhole || this.#left === Infinity || this.#awaited === 'first chunk size') return;
    throw new Error(
      this.#awaited === 'body'
        ? `the script wrote ${this.#left} bytes less than its Content-Length`
        : 'the script ended before its last chunk',
    );
  }

  #readData(piece: Buffer, start: number): number {
    const end = Math.min(piece.length, start + this.#left);
    this.#left -= end - start;
    if (this.#left === 0) this.#awaited = this.#awaited === 'chunk' ? 'chunk end' : 'nothing';
    this.#parts.data(piece.subarray(start, end));
    return end;
  }

  #readText(piece: Buffer, start: number): number {
    const awaited = this.#awaited;
    const lines = this.#lines;
    if (awaited === 'head') {
      const head = lines.read(piece, start, 'blank line', MOST_HEAD_BYTES);
      if (head !== undefined) this.#onHead(head);
      return lines.end;
    }
    const text = lines.read(piece, start, 'line', Infinity) ?? lines.partial;
    const isWhole = !lines.started;
    const isTooLong = text.length > MOST_CHUNK_LINE;
    if (awaited === 'chunk end') {
      if (!'\r\n'.startsWith(text)) throw malformed('end of a chunk', text);
      if (isWhole) this.#awaited = 'chunk size';
    } else if (isWhole || isTooLong || !START_OF_CHUNK_SIZE.test(text)) this.#onChunkSize(text);
    return lines.end;
  }

  #onHead(text: string): void {
    const headers = parseFields('response', text);
    const { status, reason } = statusOf(headers);
    const isChunked = /\bchunked\b/i.test(headers.getAll('transfer-encoding').join());
    if (isChunked) headers.delete('content-length');
    const length = lengthOf(headers);
    const hasBody = this.#method !== 'HEAD' && status !== 204 && status !== 304 && length !== 0;
    if (hasBody && !isChunked) this.#left = length ?? Infinity;
    this.#awaited = !hasBody ? 'nothing' : isChunked ? 'first chunk size' : 'body';
    this.#parts.head({ status, reason, version: '1.1', headers });
  }

  #onChunkSize(text: string): void {
    const digits = CHUNK_SIZE.exec(text)?.[1];
    if (digits === undefined) {
      if (this.#awaited === 'first chunk size') return this.#takeAsItIs(text);
      throw malformed('chunk size', text);
    }
    this.#left = Number.parseInt(digits, 16);
    this.#awaited = this.#left > 0 ? 'chunk' : 'nothing';
  }

  /** A script that relays the headers of another server says "chunked" of a body that is not. */
  #takeAsItIs(start: string): void {
    this.#awaited = 'body';
    this.#left = Infinity;
    if (start) this.#parts.data(Buffer.from(start, 'latin1'));
  }
}
