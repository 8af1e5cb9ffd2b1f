import type { HeaderMap, HttpRequest, IpSource } from '../../../../../sdk/index.ts';

const [FOR, PROTO, HOST] = ['x-forwarded-for', 'x-forwarded-proto', 'x-forwarded-host'];
const isForwarded = (name: string) => name === FOR || name === PROTO || name === HOST;

const VIA: Readonly<Record<string, string>> = { 'HTTP/1.1': '1.1 tsddy', 'HTTP/2.0': '2.0 tsddy' };

/** Tells the back end who asked. What the peer says about that is kept only if the peer is trusted. */
export function addForwarded(headers: HeaderMap, request: HttpRequest, trusted?: IpSource): void {
  const { remoteAddress } = request.connection;
  const zone = remoteAddress.indexOf('%');
  const peer = zone < 0 ? remoteAddress : remoteAddress.slice(0, zone);
  const isTrusted = request.fromTrustedProxy || trusted?.contains(peer);
  let chain = peer;
  let proto: string = request.scheme;
  let { host } = request;
  if (isTrusted) {
    chain = [...headers.getAll(FOR), peer].filter(Boolean).join(', ');
    proto = headers.getAll(PROTO).at(-1) || proto;
    host = headers.getAll(HOST).at(-1) || host;
  }
  headers.deleteWhere(isForwarded);
  headers.append('Via', VIA[request.protocol] ?? `${request.protocol.replace('HTTP/', '')} tsddy`);
  if (chain) headers.append('X-Forwarded-For', chain);
  // An untrusted peer on a Unix socket has no address, and most likely is a proxy itself.
  if (!peer && !isTrusted) return;
  headers.append('X-Forwarded-Proto', proto);
  headers.append('X-Forwarded-Host', host);
}
