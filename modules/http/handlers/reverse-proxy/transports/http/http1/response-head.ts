import type { HeaderMap, UpstreamHead } from '../../../../../../../sdk/index.ts';
import { malformed, parseFields } from '../../fields.ts';

const STATUS_LINE = /^HTTP\/(1\.\d) +([1-9]\d\d)(?: ([^\r\n]*))?\r?\n/;

/** Throws if this cannot be the start of a response. */
export function checkStart(text: string): void {
  if (!'HTTP/'.startsWith(text.slice(0, 'HTTP/'.length))) throw malformed('status line', text);
}

/** Reads a status line and headers, which end in a blank line. */
export function parseHead(text: string): UpstreamHead {
  const match = STATUS_LINE.exec(text);
  if (!match) throw malformed('status line', text);
  const headers = parseFields(text, match[0].length);
  return { status: Number(match[2]), reason: match[3], version: match[1] ?? '', headers };
}

/** The length that a response declares. One that is given twice must agree, and is kept once. */
export function declaredLength(headers: HeaderMap): number | undefined {
  const lengths = headers.getAll('content-length');
  const [first] = lengths;
  if (first === undefined) return undefined;
  if (!/^\d{1,15}$/.test(first) || lengths.some((each) => each !== first)) {
    throw malformed('Content-Length', lengths.join(', '));
  }
  if (lengths.length > 1) headers.set('Content-Length', first);
  return Number(first);
}

/** Whether the body comes in chunks. Any other transfer coding could not be passed on. */
export function isChunked(headers: HeaderMap): boolean {
  if (!headers.has('transfer-encoding')) return false;
  const coding = headers.getAll('transfer-encoding').join(', ');
  if (coding.toLowerCase() !== 'chunked') throw malformed('Transfer-Encoding', coding);
  return true;
}

/** Milliseconds for which the back end says that it keeps the connection after this response. */
export function keptFor({ version, headers }: UpstreamHead): number {
  const connection = headers.getAll('connection').join();
  if (/close/i.test(connection) || (version === '1.0' && !/keep-alive/i.test(connection))) return 0;
  const seconds = /timeout=(\d{1,6})\b/i.exec(headers.get('keep-alive') ?? '')?.[1];
  return seconds === undefined ? Infinity : Number(seconds) * 1000;
}
