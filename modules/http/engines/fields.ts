// HTTP/2 and HTTP/3 both carry a head as a list of fields, with pseudo-fields for its first line.
import { randomBytes } from 'node:crypto';
import { HeaderMap, type HttpService, type ReceivedHead } from '../../../sdk/index.ts';

export const MOST_FIELDS = 10_000;
/** What the RFCs count for each field besides its name and value. */
export const FIELD_OVERHEAD = 32;

const CONNECTION_HEADERS = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
  'te',
]);
export const isConnectionHeader = (name: string): boolean => CONNECTION_HEADERS.has(name);
const isOfEngine = (name: string) => name.startsWith(':') || name === 'host';

/** As in Caddy, the limit leaves room for the overhead of ten headers. */
export const mostHeadBytes = ({ headerBytes }: HttpService): number =>
  headerBytes + 10 * FIELD_OVERHEAD;

/** Clients drop or refuse a value with spaces around it, which on HTTP/1.1 are no part of it. */
export function trimmed(value: string): string {
  let end = value.length;
  while (value.charCodeAt(end - 1) <= 0x20) end--;
  let start = 0;
  while (start < end && value.charCodeAt(start) <= 0x20) start++;
  return value.slice(start, end);
}

/** Adds the names and values of a response's headers to `fields`, in turn. */
export function fieldsOf(headers: HeaderMap, fields: string[] = []): string[] {
  const wire = headers.toWire();
  for (let i = 0; i < wire.length; i += 2) {
    const name = (wire[i] ?? '').toLowerCase();
    if (!isConnectionHeader(name)) fields.push(name, trimmed(wire[i + 1] ?? ''));
  }
  return fields;
}

/** Removes the headers that are about a connection, and tells whether they ask for it to be closed. */
export function takeClose(headers: HeaderMap): boolean {
  const closes = headers.get('connection')?.toLowerCase() === 'close';
  headers.deleteWhere(isConnectionHeader);
  return closes;
}

/** Turns the headers of a 101 into those of the 200 that opens a tunnel. */
export function forTunnel(headers: HeaderMap): HeaderMap {
  headers.delete('content-length');
  headers.delete('sec-websocket-accept');
  return headers;
}

type PseudoFields = Partial<Record<':method' | ':path' | ':authority' | 'host', string>> & {
  ':protocol'?: string | string[];
};

/** `raw` has the names and values of all fields, in turn. */
export function headOf(
  protocol: string,
  pseudo: PseudoFields,
  raw: string[],
  hasBody: boolean,
): ReceivedHead {
  let size = (raw.length / 2) * FIELD_OVERHEAD;
  for (const text of raw) size += text.length;
  const headers = HeaderMap.fromWire(raw);
  headers.deleteWhere(isOfEngine);
  const cookies = headers.getAll('cookie');
  if (cookies.length > 1) headers.set('cookie', cookies.join('; '));
  const upgrade = pseudo[':protocol']?.toString();
  if (upgrade !== undefined) {
    // An extended CONNECT (RFC 8441 and 9220) is shown to handlers as the HTTP/1.1 request it stands for.
    headers.set('Connection', 'Upgrade');
    headers.set('Upgrade', upgrade);
    if (upgrade === 'websocket')
      headers.set('Sec-WebSocket-Key', randomBytes(16).toString('base64'));
  }
  const host = pseudo[':authority'] ?? pseudo.host ?? '';
  const method = upgrade === undefined ? (pseudo[':method'] ?? '') : 'GET';
  const uri = pseudo[':path'] ?? host;
  return { method, uri, host, protocol, headers, upgrade, hasBody, size };
}
