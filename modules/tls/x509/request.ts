import { createPublicKey, type KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import { normalizeName } from '../names.ts';
import { algorithmOf, alternativeNames, commonName, webKey, x509 } from './library.ts';

const LONGEST_COMMON_NAME = 64;

/** The TLS feature `status_request` of RFC 7633. */
const mustStapleExtension = () =>
  new x509.Extension('1.3.6.1.5.5.7.1.24', false, Uint8Array.of(0x30, 3, 2, 1, 5));

/** A PKCS #10 request for one name, in DER. With `inSubjectOnly` it lists the name only once. */
export async function createRequest(
  name: string,
  key: KeyObject,
  { mustStaple = false, inSubjectOnly = false } = {},
) {
  const hasSubject = name.length <= LONGEST_COMMON_NAME && (inSubjectOnly || !isIP(name));
  const request = await x509.Pkcs10CertificateRequestGenerator.create({
    name: hasSubject ? commonName(name) : undefined,
    keys: { privateKey: webKey(key), publicKey: webKey(createPublicKey(key)) },
    signingAlgorithm: algorithmOf(key),
    extensions: [
      ...(hasSubject && inSubjectOnly ? [] : [alternativeNames([name], false)]),
      ...(mustStaple ? [mustStapleExtension()] : []),
    ],
  });
  return new Uint8Array(request.rawData);
}

const listed = (names: readonly string[]) =>
  [...new Set(names.map(normalizeName))].sort().join(', ');

/** The key of a request, if the request is signed with it and asks for exactly these names. */
export async function checkRequest(der: Uint8Array, names: readonly string[]): Promise<KeyObject> {
  const request = new x509.Pkcs10CertificateRequest(new Uint8Array(der));
  if (!(await request.verify())) throw new Error('the signature of the request is wrong');
  const alternatives = request.extensions
    .filter((extension) => extension instanceof x509.SubjectAlternativeNameExtension)
    .flatMap((extension) => extension.names.items)
    .map(({ type, value }) => (type === 'dns' || type === 'ip' ? value : `${type}:${value}`));
  const asked = listed([...alternatives, ...request.subjectName.getField('CN')]);
  if (asked === '' || asked !== listed(names)) {
    throw new Error(`the request is for ${asked || 'no name'}, not for ${listed(names)}`);
  }
  const key = createPublicKey({
    key: Buffer.from(request.publicKey.rawData),
    format: 'der',
    type: 'spki',
  });
  if ((key.asymmetricKeyDetails?.modulusLength ?? Infinity) < 2048) {
    throw new Error('an RSA key must have at least 2048 bits');
  }
  return key;
}
