import {
  bodyFraming,
  MalformedMessage,
  parseFields,
  type LineReader,
} from '../../../../sdk/http1/index.ts';
import type { HeaderMap, ReceivedHead } from '../../../../sdk/index.ts';

const REQUEST_LINE = /^([!#$%&'*+.^_`|~\w-]+) ([!-~\x80-\xff]+) HTTP\/(\d\.\d)\r?\n/;
const STARTS_METHOD = /^[!#$%&'*+.^_`|~\w-]/;
/** A line that begins like a framing header, with the line ends around it. */
const FRAMING_LINE =
  /(\r?\n[ \t]*)(?:content-length|transfer-encoding)[ \t]*:[^\r\n]*(?=(\r?\n[ \t]?))/gi;

/** A request's head, and what it says about the connection. */
export interface RequestHead extends ReceivedHead {
  readonly framing: number | 'chunked';
  /** Whether another request may follow. */
  readonly keepsAlive: boolean;
}

const refusal = (fault: string, sample?: string, status?: number) =>
  new MalformedMessage('request', fault, sample, status);

const isOfEngine = (name: string) => name === 'host' || name === 'transfer-encoding';

/** Throws if this cannot be the start of a request. Another protocol may never send a blank line. */
export function checkStart(text: string): void {
  // A stray byte after a request gets no answer of its own.
  if (text.length < 3) return;
  const isValid = text.includes('\n') ? REQUEST_LINE.test(text) : STARTS_METHOD.test(text);
  if (!isValid) throw refusal('a malformed request line', text);
}

/**
 * Folded lines and mixed line ends are served, as in Caddy. A proxy in front may see other lines in
 * them than we do, so none of them may touch a header that says where the body ends.
 */
function checkFramingLines(text: string, lineEnd: string): void {
  for (const [line, before, after] of text.matchAll(FRAMING_LINE)) {
    if (before === lineEnd && after === lineEnd) continue;
    throw refusal('a folded line or a bare line feed at a framing header', line.trim());
  }
}

function hostOf(headers: HeaderMap, isOld: boolean): string {
  const hosts = headers.getAll('host');
  if (hosts.length > 1) throw refusal('more than one Host header');
  if (hosts.length === 0 && !isOld) throw refusal('no Host header');
  return hosts[0] ?? '';
}

/** Leaves one `Expect: 100-continue` or none. A proxy in front may have doubled it, or emptied it. */
function settleExpectation(headers: HeaderMap): void {
  const words =
    headers
      .getAll('expect')
      .join()
      .match(/[^\s,]+/g) ?? [];
  const unknown = words.find((word) => word.toLowerCase() !== '100-continue');
  if (unknown) throw refusal('an unknown expectation', unknown, 417);
  headers.set('Expect', words.slice(0, 1));
}

const NO_OPTIONS: readonly string[] = [];

/** The words of a message's Connection headers, in lower case. */
export function connectionOptions(headers: HeaderMap): readonly string[] {
  if (!headers.has('connection')) return NO_OPTIONS;
  const words = headers.getAll('connection').join().toLowerCase();
  return words.includes(',') ? words.split(',').map((word) => word.trim()) : [words];
}

/** An offer of h2c is declined by answering as usual. */
function upgradeOf(headers: HeaderMap): string | undefined {
  const protocol = headers.get('upgrade');
  return protocol && protocol.toLowerCase() !== 'h2c' ? protocol : undefined;
}

/** Reads a request line and headers, which end in a blank line. Throws a `MalformedMessage`. */
export function parseRequestHead(text: string, lineEnds: LineReader['lineEnds']): RequestHead {
  const match = REQUEST_LINE.exec(text);
  if (!match) throw refusal('a malformed request line', text);
  const version = match[3] ?? '';
  if (version[0] !== '1') throw refusal('an unsupported version of HTTP', version, 505);
  const headers = parseFields('request', text, match[0].length);
  const isRegular = lineEnds === 'CRLF' && !text.includes('\n ') && !text.includes('\n\t');
  if (!isRegular) checkFramingLines(text, lineEnds === 'LF' ? '\n' : '\r\n');

  const isOld = version === '1.0';
  const host = hostOf(headers, isOld);
  const framing = bodyFraming('request', headers) ?? 0;
  if (isOld && framing === 'chunked') throw refusal('chunks, which HTTP/1.0 does not have');
  if (headers.has('expect')) settleExpectation(headers);
  headers.deleteWhere(isOfEngine);

  const method = match[1] ?? '';
  const options = connectionOptions(headers);
  // After mixed line ends, or a CONNECT, what follows may not be meant as a request.
  const isLast = options.includes('close') || lineEnds === 'mixed' || method === 'CONNECT';
  return {
    method,
    uri: match[2] ?? '',
    host,
    protocol: isOld ? 'HTTP/1.0' : 'HTTP/1.1',
    headers,
    upgrade: options.includes('upgrade') && method !== 'CONNECT' ? upgradeOf(headers) : undefined,
    hasBody: framing !== 0,
    size: text.length,
    framing,
    keepsAlive: !isLast && (!isOld || options.includes('keep-alive')),
  };
}
