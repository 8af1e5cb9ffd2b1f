import { HeaderMap, type UpstreamHead } from '../../../../../../../sdk/index.ts';

const STATUS_LINE = /^HTTP\/(1\.\d) +([1-9]\d\d)(?: ([^\r\n]*))?\r?\n/;
const CONTROL = /[^\t\r\n -~\x80-\xff]|\r[^\n]/;
const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;
const MOST_QUOTED = 40;

const isSpace = (text: string, at: number) => text.charCodeAt(at) <= 0x20;

/** `trim` would also take 0xA0, which here is part of a UTF-8 character. */
function trimmed(text: string, start: number, end: number): string {
  while (start < end && isSpace(text, start)) start++;
  while (start < end && isSpace(text, end - 1)) end--;
  return text.slice(start, end);
}

/** An error that shows the start of what a back end sent. */
export const malformed = (what: string, text: string): Error =>
  new Error(`it sent a malformed ${what}: ${JSON.stringify(text.slice(0, MOST_QUOTED))}`);

/** Reads header lines up to the blank one. Folded lines are joined, and invalid names left out. */
export function parseFields(text: string, start = 0): HeaderMap {
  if (CONTROL.test(text)) throw new Error('it sent a control character in a header');
  const wire: string[] = [];
  let isKept = false;
  for (let at = start, end; (end = text.indexOf('\n', at)) < text.length - 1; at = end + 1) {
    if (isSpace(text, at) && at > start) {
      if (isKept) wire.push(`${wire.pop()} ${trimmed(text, at, end)}`);
      continue;
    }
    const colon = text.indexOf(':', at);
    if (colon < 0 || colon > end) throw malformed('header', text.slice(at, end));
    const name = trimmed(text, at, colon);
    isKept = TOKEN.test(name);
    if (isKept) wire.push(name, trimmed(text, colon + 1, end));
  }
  return HeaderMap.fromWire(wire);
}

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
