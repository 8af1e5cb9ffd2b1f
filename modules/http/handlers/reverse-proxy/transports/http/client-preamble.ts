import { formatProxyHeader, type HttpRequest } from '../../../../../../sdk/index.ts';

/** The PROXY protocol header for a client; for a health check, one that names nobody. */
export function clientPreamble(version: 'v1' | 'v2', client: HttpRequest | undefined): Uint8Array {
  const number = version === 'v1' ? 1 : 2;
  if (!client) return formatProxyHeader(number);
  const { remoteAddress, remotePort, localAddress, localPort } = client.connection;
  return formatProxyHeader(number, {
    remoteAddress: client.clientIp,
    // A trusted proxy does not say which port its client has.
    remotePort: client.clientIp === remoteAddress ? remotePort : 0,
    localAddress: localAddress || '0.0.0.0',
    localPort,
  });
}
