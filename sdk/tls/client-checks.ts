// Checks of an upstream's certificate beside those of OpenSSL.
import { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { checkName } from '../net/secure.ts';

const SERVER_USAGES = ['1.3.6.1.5.5.7.3.1', '2.5.29.37.0'];
const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/**
 * Whether nothing is wrong with a certificate but its key usage, which OpenSSL checks and Go does
 * not: many appliances serve with their own authority's certificate. Node reports only the last
 * fault that OpenSSL finds. Signatures, dates, key sizes and name constraints come after the usage,
 * so they have passed; trust comes before it, so it is checked here, for a chain of one or two.
 */
export function hasOnlyOddUsage(
  socket: TLSSocket,
  name: string,
  roots: (string | Buffer)[],
): boolean {
  if (String(socket.authorizationError) !== 'INVALID_PURPOSE') return false;
  const peer = socket.getPeerCertificate();
  const leaf = new X509Certificate(peer.raw);
  const mayServe = ({ keyUsage: extended }: X509Certificate) =>
    extended?.some((usage) => SERVER_USAGES.includes(usage)) ?? true;
  const vouches = (root: X509Certificate) =>
    root.raw.equals(leaf.raw) ||
    (root.ca && mayServe(root) && leaf.checkIssued(root) && leaf.verify(root.publicKey));
  const trusted = roots.join().match(PEM) ?? [];
  return (
    !checkName(name, peer) &&
    mayServe(leaf) &&
    trusted.some((pem) => vouches(new X509Certificate(pem)))
  );
}

/** A new handshake on a connection must not bring another peer. */
export function watchRenegotiation(socket: TLSSocket, isOnce: boolean): void {
  const certificate = () => socket.getPeerCertificate().fingerprint256;
  const first = certificate();
  let count = 0;
  socket.on('secure', () => {
    if (certificate() !== first)
      socket.destroy(new Error('it renegotiated to another certificate'));
    else if (isOnce && ++count > 1) {
      socket.destroy(new Error('it renegotiated twice; allow that with tls_renegotiation freely'));
    }
  });
}
