import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { HeaderMap, type HttpRequestHead } from 'tsddy/sdk';
import { startsWith } from '../signatures.ts';

/** False if the bytes are no request, and undefined if more must come. */
type Reading = HttpRequestHead | false | undefined;

const HTTP2_PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
const FRAME = { headBytes: 9, headers: 1, continuation: 9, endsHeaders: 4 } as const;
const HTTP2_PATIENCE_MS = 1000;

function headOf(method: string, uri: string, protocol: string, wire: string[]): HttpRequestHead {
  const headers = HeaderMap.fromWire(wire);
  // The host of an absolute target overrides the header.
  const [, named, rest = ''] = /^https?:\/\/(?:[^/?]*@)?([^/?@]*)(.*)$/i.exec(uri) ?? [];
  const host = named ?? headers.get(':authority') ?? headers.get('host') ?? '';
  for (const name of [':method', ':path', ':scheme', ':authority', 'host']) headers.delete(name);
  const target = named === undefined ? uri : rest.replace(/^\/?/, '/');
  return { method, uri: target, host, protocol, headers };
}

function readHttp1(bytes: Buffer): Reading {
  const text = bytes.toString('latin1');
  const lineEnd = text.indexOf('\n');
  if (lineEnd < 0)
    return /^[A-Z-]{0,24}$|^[A-Z-]{1,24} [!-\xff ]*\r?$/.test(text) ? undefined : false;
  const requestLine = /^([A-Z-]{1,24}) ([!-\xff]+) (HTTP\/1\.[01])\r?\n/.exec(text);
  if (!requestLine) return false;
  const end = text.search(/\n\r?\n/);
  if (end < 0) return undefined;
  const wire = [];
  for (const line of text.slice(0, end).split('\n').slice(1)) {
    const [, name, value = ''] = /^([!-9;-~]+):(.*)$/s.exec(line) ?? [];
    if (!name) return false;
    wire.push(name, value.trim());
  }
  const [, method = '', uri = '', protocol = ''] = requestLine;
  const hosts = wire.filter((word, index) => index % 2 === 0 && word.toLowerCase() === 'host');
  return hosts.length < 2 && headOf(method, uri, protocol, wire);
}

/** Where the frames end that hold the first block of headers. */
function endOfHeaders(bytes: Buffer): number | undefined {
  for (let at = HTTP2_PREFACE.length; at + FRAME.headBytes <= bytes.length;) {
    const [type, flags] = [bytes.readUInt8(at + 3), bytes.readUInt8(at + 4)];
    at += FRAME.headBytes + bytes.readUIntBE(at, 3);
    const holdsHeaders = type === FRAME.headers || type === FRAME.continuation;
    if (holdsHeaders && flags & FRAME.endsHeaders && at <= bytes.length) return at;
  }
  return undefined;
}

/** Headers are compressed, so a session that answers into the void unpacks them. */
async function readHttp2(bytes: Buffer): Promise<Reading> {
  const { performServerHandshake } = await import('node:http2');
  const wire = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const session = performServerHandshake(wire).on('error', () => undefined);
  session.on('stream', (stream) => stream.on('error', () => undefined));
  try {
    const first = once(session, 'stream', { signal: AbortSignal.timeout(HTTP2_PATIENCE_MS) });
    wire.push(Buffer.from(bytes));
    const [, headers, , rawHeaders] = await first;
    return headOf(headers[':method'], headers[':path'] ?? '', 'HTTP/2.0', [...rawHeaders]);
  } catch {
    return false;
  } finally {
    session.destroy();
    wire.destroy();
  }
}

/** The head of the first request of HTTP/1 or HTTP/2. */
export function readHead(bytes: Buffer): Reading | Promise<Reading> {
  const isHttp2 = startsWith(bytes, HTTP2_PREFACE);
  if (isHttp2 === false) return readHttp1(bytes);
  const end = isHttp2 && endOfHeaders(bytes);
  return end ? readHttp2(bytes.subarray(0, end)) : undefined;
}
