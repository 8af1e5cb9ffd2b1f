import {
  bodyFraming,
  BodyReader,
  LineReader,
  MalformedMessage,
  parseFields,
} from '../../../../../../../sdk/http1/index.ts';
import type { HeaderMap, UpstreamHead } from '../../../../../../../sdk/index.ts';

/** The reason means nothing, so whatever follows a control character in it is passed over. */
const STATUS_LINE =
  /^HTTP\/(\d\.\d) +([1-9]\d\d)(?: ([\t -~\x80-\xff]*)(?:[^\t\n -~\x80-\xff][^\n]*)?|\r?)\n/;

const notHttp = (text: string) => new MalformedMessage('response', 'a malformed status line', text);

function parseHead(text: string): UpstreamHead {
  const match = STATUS_LINE.exec(text);
  if (!match) throw notHttp(text);
  const [line, version = '', status, reason] = match;
  const headers = parseFields('response', text, line.length);
  // HTTP/1.0 has no codings. A relay that names one has copied the header, and sends the plain body.
  if (version === '1.0') headers.delete('transfer-encoding');
  return { status: Number(status), reason, version, headers };
}

/** Milliseconds for which the back end says that it keeps the connection after this response. */
function keptFor({ version, headers }: UpstreamHead): number {
  const connection = headers.getAll('connection').join();
  if (/close/i.test(connection) || (version === '1.0' && !/keep-alive/i.test(connection))) return 0;
  const hint = headers.get('keep-alive');
  const seconds = hint && /timeout=(\d{1,6})\b/i.exec(hint)?.[1];
  return seconds ? Number(seconds) * 1000 : Infinity;
}

/** Takes the parts of a response as they are read. */
export interface ResponseParts {
  onInformation(head: UpstreamHead): void;
  onHead(head: UpstreamHead): void;
  onData(chunk: Buffer): void;
}

/**
 * Reads one HTTP/1 response. It bears with the slips of small devices as long as they leave no doubt
 * where the response ends; the client gets it framed anew, so it never sees them.
 */
export class ResponseReader {
  /** Milliseconds for which the connection can carry another request afterwards. */
  keptFor = 0;
  /** The head of a 101, after which the connection no longer speaks HTTP. */
  switched: UpstreamHead | undefined = undefined;
  /** Whether only the end of the connection can end the body. */
  endsAtClose = false;
  readonly #parts: ResponseParts;
  readonly #method: string;
  readonly #lines = new LineReader('response');
  /** The bytes that heads may still take. */
  #room: number;
  #body: BodyReader | undefined = undefined;

  constructor(parts: ResponseParts, method: string, mostHeaderBytes: number) {
    this.#parts = parts;
    this.#method = method;
    this.#room = mostHeaderBytes;
  }

  get done(): boolean {
    return this.#body?.done ?? this.switched !== undefined;
  }

  get trailers(): HeaderMap | undefined {
    return this.#body?.trailers;
  }

  /** Returns how many of the bytes belong to the response. Throws if it is not valid. */
  read(chunk: Buffer): number {
    let at = 0;
    while (at < chunk.length && !this.#body && !this.switched) at = this.#readHead(chunk, at);
    return this.#body?.read(chunk, at, this.#parts) ?? at;
  }

  #readHead(chunk: Buffer, start: number): number {
    const lines = this.#lines;
    const isFirstPiece = !lines.started;
    const text = lines.read(chunk, start, 'blank line', this.#room);
    if (text !== undefined) this.#onHead(text);
    // A server of another protocol may never send a blank line.
    else if (isFirstPiece && !'HTTP/'.startsWith(lines.partial.slice(0, 'HTTP/'.length))) {
      throw notHttp(lines.partial);
    }
    return lines.end;
  }

  #onHead(text: string): void {
    const head = parseHead(text);
    if (head.status >= 200) return this.#onFinalHead(head);
    if (head.status === 101) return void (this.switched = head);
    // Informational responses share the limit, so that they cannot go on for ever.
    this.#room -= text.length;
    this.#parts.onInformation(head);
  }

  #onFinalHead(head: UpstreamHead): void {
    const { status, headers } = head;
    const framing = bodyFraming('response', headers);
    const isChunked = framing === 'chunked';
    const hasBody = this.#method !== 'HEAD' && status !== 204 && status !== 304;
    // What follows a response that contradicts itself is not trusted to be the next response.
    const isInDoubt = isChunked ? headers.has('content-length') : status === 204 && !!framing;
    if (isChunked) headers.delete('content-length');
    this.#body = new BodyReader('response', hasBody ? (framing ?? Infinity) : 0);
    this.endsAtClose = hasBody && framing === undefined;
    this.keptFor = isInDoubt || this.endsAtClose ? 0 : keptFor(head);
    this.#parts.onHead(head);
  }
}
