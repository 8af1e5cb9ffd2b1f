// Thumbprints of keys, and the checking of JSON Web Signatures (RFC 7515, 7518 and 7638).
import { createHash, verify, type KeyObject } from 'node:crypto';

/** A signature in the flattened form. */
export interface Jws {
  readonly protected: string;
  readonly payload: string;
  readonly signature: string;
}

/** By the curve of a key, or else its type. */
const ALGORITHMS: Readonly<Record<string, { name: string; hash: string | null }>> = {
  prime256v1: { name: 'ES256', hash: 'sha256' },
  secp384r1: { name: 'ES384', hash: 'sha384' },
  secp521r1: { name: 'ES512', hash: 'sha512' },
  rsa: { name: 'RS256', hash: 'sha256' },
  ed25519: { name: 'EdDSA', hash: null },
};

export const ALGORITHM_NAMES = Object.values(ALGORITHMS).map(({ name }) => name);

/** The one algorithm that a key signs with, if ACME takes such keys. */
export const algorithmOf = (key: KeyObject) =>
  ALGORITHMS[key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? ''];

/** The public part of a key, with its members in the order that a thumbprint needs. */
export function jwkOf(key: KeyObject) {
  const { crv, e, kty, n, x, y } = key.export({ format: 'jwk' });
  return { crv, e, kty, n, x, y };
}

export const sha256 = (text: string) => createHash('sha256').update(text).digest();

export const thumbprintOf = (key: KeyObject) =>
  sha256(JSON.stringify(jwkOf(key))).toString('base64url');

/** Whether a public key made this signature, by the algorithm that its header names. */
export function isSignedBy(key: KeyObject, jws: Jws, algorithmName: unknown): boolean {
  const algorithm = algorithmOf(key);
  if (!algorithm || algorithm.name !== algorithmName) return false;
  const input = Buffer.from(`${jws.protected}.${jws.payload}`);
  return verify(
    algorithm.hash,
    input,
    { key, dsaEncoding: 'ieee-p1363' },
    Buffer.from(jws.signature, 'base64url'),
  );
}
