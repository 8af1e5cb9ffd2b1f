// ACME Renewal Information, RFC 9773.
import type { X509Certificate } from 'node:crypto';
import { IssuerError, type RenewalWindow } from '../../../../sdk/index.ts';
import type { Ca } from './protocol/ca.ts';
import { jsonOf, retryTimeOf } from './protocol/problem.ts';

/** What the CA knows a certificate by. One without an authority key identifier has no such ID. */
export async function renewalIdOf(certificate: X509Certificate): Promise<string | undefined> {
  const { x509 } = await import('../../x509/library.ts');
  const keyId = new x509.X509Certificate(certificate.raw).getExtension(
    x509.AuthorityKeyIdentifierExtension,
  )?.keyId;
  // The ID has the serial number as DER does, with a zero byte before a set top bit.
  const serial = certificate.serialNumber.replace(/^[89a-f]/i, '00$&');
  return (
    keyId && [keyId, serial].map((hex) => Buffer.from(hex, 'hex').toString('base64url')).join('.')
  );
}

/** When the CA wants a certificate renewed, if it gives such advice. */
export async function fetchRenewalWindow(
  ca: Ca,
  certificate: X509Certificate,
  signal: AbortSignal,
): Promise<RenewalWindow | undefined> {
  const { renewalInfo } = await ca.directory(signal);
  const id = renewalInfo && (await renewalIdOf(certificate));
  if (!id) return undefined;
  const answer = await ca.get(`${renewalInfo.replace(/\/$/, '')}/${id}`, signal);
  const { suggestedWindow } = jsonOf<{ suggestedWindow?: { start: string; end: string } }>(answer);
  const start = new Date(suggestedWindow?.start ?? '');
  const end = new Date(suggestedWindow?.end ?? '');
  if (!(start < end)) throw new IssuerError('the CA suggests no valid renewal window');
  return { start, end, retryAfter: retryTimeOf(answer) };
}
