import { createPublicKey, type KeyObject } from 'node:crypto';
import {
  ALGORITHM_NAMES,
  algorithmOf,
  isSignedBy,
  type Jws,
} from '../issuance/acme/protocol/jws.ts';
import { AcmeProblem, malformed } from './messages.ts';

/** A JSON object from a client. Nothing in it has been checked. */
export type Fields = Readonly<Record<string, unknown>>;

/** A signed request. Its payload is undefined for a "POST-as-GET". */
export interface Envelope {
  readonly jws: Jws;
  readonly header: Fields;
  readonly payload: Fields | undefined;
}

export function fieldsOf(value: unknown, what: string): Fields {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw malformed(`${what} is not a JSON object`);
  return { ...value };
}

export function parseFields(text: string, what: string): Fields {
  try {
    return fieldsOf(JSON.parse(text), what);
  } catch {
    throw malformed(`${what} is not a JSON object`);
  }
}

export function base64urlOf(value: unknown, what: string): string {
  if (typeof value !== 'string' || !/^[\w-]*$/.test(value))
    throw malformed(`${what} is not base64url`);
  return value;
}

/** Takes a JWS apart, and checks all that can be checked without its key. */
export function openEnvelope(fields: Fields, url: string): Envelope {
  if ('header' in fields || 'signatures' in fields)
    throw malformed('a JWS must be flattened, with a protected header only');
  const jws = {
    protected: base64urlOf(fields.protected, 'the header'),
    payload: base64urlOf(fields.payload, 'the payload'),
    signature: base64urlOf(fields.signature, 'the signature'),
  };
  const decode = (part: string, what: string) =>
    parseFields(Buffer.from(part, 'base64url').toString(), what);
  const header = decode(jws.protected, 'the header');
  if (!ALGORITHM_NAMES.some((name) => name === header.alg)) {
    throw new AcmeProblem('badSignatureAlgorithm', 'the algorithm is not supported', 400, {
      algorithms: ALGORITHM_NAMES,
    });
  }
  if ('crit' in header) throw malformed('no extension of JWS is supported');
  if ('jwk' in header === 'kid' in header)
    throw malformed('the header must have either jwk or kid');
  if (header.url !== url)
    throw new AcmeProblem('unauthorized', `the header's url is not ${url}`, 401);
  return { jws, header, payload: jws.payload ? decode(jws.payload, 'the payload') : undefined };
}

/** The public key of a JWK, if it is neither too weak nor too costly to verify with. */
export function publicKeyOf(jwk: unknown): KeyObject {
  const fields = fieldsOf(jwk, 'the key');
  try {
    const key = createPublicKey({ key: fields, format: 'jwk' });
    const { modulusLength: bits = 2048, publicExponent: exponent = 3n } =
      key.asymmetricKeyDetails ?? {};
    const isSound = bits >= 2048 && bits <= 8192 && exponent >= 3n && exponent < 2n ** 32n;
    if (algorithmOf(key) && isSound && !('d' in fields)) return key;
  } catch {
    // Refused below, like any other key that will not do.
  }
  throw new AcmeProblem(
    'badPublicKey',
    'use the public part of an ECDSA or Ed25519 key, or of an RSA key of 2048 to 8192 bits',
  );
}

export function checkSignature({ jws, header }: Envelope, key: KeyObject): void {
  if (!isSignedBy(key, jws, header.alg)) throw malformed('the signature is wrong');
}
