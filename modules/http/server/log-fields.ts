import { LRUCache } from 'lru-cache';
import {
  canonicalHeaderName,
  textFromBytes,
  tlsPlaceholder,
  type HeaderMap,
  type TlsConnectionInfo,
} from '../../../sdk/index.ts';
import type { Exchange } from '../request/exchange.ts';

const CREDENTIALS = new Set(['Cookie', 'Set-Cookie', 'Authorization', 'Proxy-Authorization']);

const loggedNames = new LRUCache<string, string>({
  maxSize: 64 * 1024,
  sizeCalculation: (name) => 128 + 2 * name.length,
});

/** The few names that every object inherits, such as `__proto__`, cannot be keys as they are. */
function loggedName(written: string): string {
  const known = loggedNames.peek(written);
  if (known !== undefined) return known;
  // A slice of a request's head would keep the whole head in memory.
  const copy = structuredClone(written);
  const canonical = canonicalHeaderName(copy);
  const name = canonical in Object.prototype ? canonical.toUpperCase() : canonical;
  loggedNames.set(copy, name);
  return name;
}

/** Headers as Caddy logs them: lists of values by canonical name, without credentials. */
export function loggedHeaders(headers: HeaderMap, withCredentials = false) {
  const logged: Record<string, string[]> = {};
  const wire = headers.toWire();
  for (let i = 0; i < wire.length; i += 2) {
    const name = loggedName(wire[i] ?? '');
    if (!withCredentials && CREDENTIALS.has(name)) logged[name] = ['REDACTED'];
    else {
      const value = textFromBytes(wire[i + 1] ?? '');
      // Pushing to an empty list would make room for 17 values.
      if (logged[name]) logged[name].push(value);
      else logged[name] = [value];
    }
  }
  return logged;
}

function loggedTls(tls: TlsConnectionInfo) {
  const client = tls.clientCertificate;
  return {
    resumed: tls.resumed,
    version: tls.version === 'tls1.3' ? 0x304 : 0x303,
    cipher_suite: tls.cipherSuiteId,
    proto: tls.alpn,
    server_name: tls.serverName,
    ech: false,
    ...(client && {
      client_common_name: /^CN=(.*)$/m.exec(client.subject ?? '')?.[1] ?? '',
      client_serial: tlsPlaceholder(tls, 'client.serial'),
    }),
  };
}

/** The field `request` of a log entry. `headers` are those to show, since handlers change them. */
export function loggedRequest(exchange: Exchange, headers: HeaderMap, withCredentials = false) {
  const { connection, head } = exchange;
  return {
    remote_ip: connection.remoteAddress || '@',
    remote_port: String(connection.remotePort || ''),
    client_ip: exchange.clientIp,
    proto: head.protocol,
    method: head.method,
    host: head.host,
    uri: head.uri,
    headers: loggedHeaders(headers, withCredentials),
    ...(connection.tls && { tls: loggedTls(connection.tls) }),
  };
}
