// The client's side of TLS: whom to trust, and the handshake.
import { constants, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import tls, { type PeerCertificate, type SecureContext, type TLSSocket } from 'node:tls';
import { tlsCurves } from '../tls/suites.ts';
import { formatDuration, timerDelay } from '../units.ts';
import { NetworkError } from './network-error.ts';

const MOST_NAMED = 5;

/** The roots of the machine's trust store, those that Node brings, and NODE_EXTRA_CA_CERTS. */
export const systemRoots = (): string[] => [
  ...new Set([...tls.getCACertificates('system'), ...tls.getCACertificates()]),
];

/**
 * The settings of outgoing TLS, which trust `systemRoots` unless `ca` is given. Any certificate in
 * `ca` is trusted as it is, be it a root, an intermediate or the peer's own. Making one takes a
 * while, so keep it.
 */
export function clientContext(options: tls.SecureContextOptions = {}): SecureContext {
  const { secureOptions = constants.SSL_OP_NO_RENEGOTIATION } = options;
  return tls.createSecureContext({
    ...options,
    ca: options.ca ?? systemRoots(),
    allowPartialTrustChain: true,
    ecdhCurve: options.ecdhCurve ?? tlsCurves(),
    // Peers from before RFC 5746 are many among appliances, and are harmless until they renegotiate.
    secureOptions: secureOptions | constants.SSL_OP_LEGACY_SERVER_CONNECT,
  });
}

let systemContext: SecureContext | undefined;

/** How to shake hands. */
export interface SecureOptions {
  /** The name or IP address that the peer must prove. */
  readonly serverName: string;
  /** From `clientContext`. One that trusts the system's roots by default. */
  readonly context?: SecureContext;
  /** The protocols to offer, such as `h2`. */
  readonly alpn?: readonly string[];
  /** Accepts any certificate, and so any impostor. */
  readonly insecure?: boolean;
  /** Milliseconds; one minute by default, and no limit if negative. */
  readonly timeout?: number;
}

/** Node refuses a wildcard directly under a private top-level domain, such as `*.internal`. */
export function checkName(name: string, peer: PeerCertificate): Error | undefined {
  if (!tls.checkServerIdentity(name, peer)) return undefined;
  const names = peer.subjectaltname?.split(', ') ?? [];
  const wildcard = `dns:${name.replace(/^[^.]+/, '*')}`.toLowerCase();
  const fits = isIP(name)
    ? new X509Certificate(peer.raw).checkIP(name)
    : name.includes('.') && names.some((each) => each.toLowerCase() === wildcard);
  if (fits) return undefined;
  const listed = names.slice(0, MOST_NAMED).map((each) => each.replace(/^[^:]*:/, ''));
  const owners = `${listed.join(', ')}${names.length > MOST_NAMED ? ' and others' : ''}`;
  const owner = owners || peer.subject?.CN || 'no name';
  return new NetworkError('wrong-name', `its certificate is for ${owner}, not for ${name}`);
}

/** A listener that was made inside a caller would keep its config alive with the connection. */
const ignore = () => undefined;

/**
 * Speaks TLS on a connection and verifies the peer, or closes the connection and rejects with a
 * `NetworkError`.
 *
 * @example
 * const socket = await secure(await dial(address), { serverName: address.host });
 */
export async function secure(plain: Socket, options: SecureOptions): Promise<TLSSocket> {
  const { alpn = [], timeout = 60_000 } = options;
  // Neither the dot that ends a full name nor the zone of an IPv6 address is in any certificate.
  const host = options.serverName.replace(/\.$|%.*/, '');
  let timer: NodeJS.Timeout | undefined;
  try {
    const socket = tls.connect({
      socket: plain,
      host,
      servername: isIP(host) ? undefined : host,
      secureContext: options.context ?? (systemContext ??= clientContext()),
      rejectUnauthorized: !options.insecure,
      checkServerIdentity: checkName,
      minDHSize: 2048,
      ALPNProtocols: [...alpn],
    });
    const timeOut = () =>
      socket.destroy(
        new NetworkError('timeout', `no TLS handshake within ${formatDuration(timeout)}`),
      );
    if (timeout > 0) timer = setTimeout(timeOut, timerDelay(timeout));
    await once(socket.on('error', ignore), 'secureConnect');
    return socket;
  } catch (error) {
    plain.destroy();
    const failure = NetworkError.from(error);
    if (failure.fault !== 'cut') throw failure;
    throw new NetworkError('tls-handshake', 'it hung up during the TLS handshake', error);
  } finally {
    clearTimeout(timer);
  }
}
