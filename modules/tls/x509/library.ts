// The X.509 library is large: reach this file, and those that import it, only by `await import()`.
import 'reflect-metadata';
import type { KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';

export { x509 };

const CURVES = new Map([
  ['prime256v1', { namedCurve: 'P-256', hash: 'SHA-256' }],
  ['secp384r1', { namedCurve: 'P-384', hash: 'SHA-384' }],
  ['secp521r1', { namedCurve: 'P-521', hash: 'SHA-512' }],
]);

/** The Web Crypto algorithm that signs with this key. */
export function algorithmOf(key: KeyObject) {
  if (key.asymmetricKeyType === 'rsa') return { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' };
  if (key.asymmetricKeyType === 'ed25519') return { name: 'Ed25519' };
  const curve = CURVES.get(key.asymmetricKeyDetails?.namedCurve ?? '');
  if (!curve) throw new Error('the key is not RSA, Ed25519, or on a NIST curve');
  return { name: 'ECDSA', ...curve };
}

export const webKey = (key: KeyObject) =>
  key.toCryptoKey(algorithmOf(key), true, [key.type === 'private' ? 'sign' : 'verify']);

export function alternativeNames(names: readonly string[], critical: boolean) {
  const typed = names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }) as const);
  return new x509.SubjectAlternativeNameExtension(typed, critical);
}

/** A subject of one common name, which is taken as text whatever it holds. */
export const commonName = (text: string) => new x509.Name([{ CN: [{ utf8String: text }] }]);
