import { KeyObject } from 'node:crypto';
import type { TlsKeyPair } from '../../../../../sdk/index.ts';
import { sha256 } from '../protocol/jws.ts';
import { ACME_IDENTIFIER_OID, type Identifier } from '../protocol/resources.ts';

const ECDSA = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/** The value of the extension that proves a name: the digest as a DER octet string. */
export const alpnProofOf = (keyAuthorization: string) =>
  Buffer.concat([Buffer.of(0x04, 32), sha256(keyAuthorization)]);

/** The self-signed certificate that answers TLS-ALPN-01 (RFC 8737). */
export async function alpnCertificate(
  identifier: Identifier,
  keyAuthorization: string,
): Promise<TlsKeyPair> {
  const { x509 } = await import('../../../x509/library.ts');
  const keys = await crypto.subtle.generateKey(ECDSA, true, ['sign', 'verify']);
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=ACME challenge',
    keys,
    signingAlgorithm: ECDSA,
    extensions: [
      new x509.SubjectAlternativeNameExtension([identifier]),
      new x509.Extension(ACME_IDENTIFIER_OID, true, alpnProofOf(keyAuthorization)),
    ],
  });
  const key = KeyObject.from(keys.privateKey).export({ type: 'pkcs8', format: 'pem' });
  return { chain: `${certificate.toString('pem')}\n`, key: String(key) };
}
