// OCSP messages (RFC 6960). It imports the ASN.1 library, so reach it only by `await import()`.
import { createHash, verify, X509Certificate } from 'node:crypto';
import forge from 'node-forge';

const { asn1 } = forge;
type Node = forge.asn1.Asn1;

const SHA1 = '1.3.14.3.2.26';
const OCSP_SIGNING = '1.3.6.1.5.5.7.3.9';
const CLOCK_SKEW_MS = 5 * 60_000;
/** By signature algorithm, its digest. */
const DIGESTS = new Map([
  ['1.2.840.113549.1.1.5', 'sha1'],
  ['1.2.840.113549.1.1.11', 'sha256'],
  ['1.2.840.113549.1.1.12', 'sha384'],
  ['1.2.840.113549.1.1.13', 'sha512'],
  ['1.2.840.10045.4.3.2', 'sha256'],
  ['1.2.840.10045.4.3.3', 'sha384'],
  ['1.2.840.10045.4.3.4', 'sha512'],
  ['1.3.101.112', null],
]);

/** What a responder says of a certificate. Times are milliseconds since 1970. */
export interface Verdict {
  readonly status: 'good' | 'revoked' | 'unknown';
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
}

// The typings know only the older, boolean form of the second argument.
const OPTIONS = { decodeBitStrings: false } as unknown as boolean;
const decode = (bytes: Uint8Array) => asn1.fromDer(Buffer.from(bytes).toString('binary'), OPTIONS);
const encode = (node: Node) => Buffer.from(asn1.toDer(node).getBytes(), 'binary');
const isTagged = (node: Node, tag: number) =>
  node.tagClass === asn1.Class.CONTEXT_SPECIFIC && node.type === tag;
const children = (node: Node | undefined) => (Array.isArray(node?.value) ? node.value : []);
const textOf = ({ value }: Node) => (typeof value === 'string' ? value : '');
const bytesOf = (node: Node) => Buffer.from(textOf(node), 'binary');
const bitsOf = (node: Node) => bytesOf(node).subarray(1);
const timeOf = (node: Node) => asn1.generalizedTimeToDate(textOf(node)).getTime();

function at(node: Node, ...path: number[]): Node {
  const found = path.reduce<Node | undefined>((parent, index) => children(parent)[index], node);
  if (!found) throw new Error('the OCSP response is malformed');
  return found;
}

/** A certificate and a response both begin with a version that may be left out. */
const withoutVersion = (node: Node): Node => ({
  ...node,
  value: children(node).slice(isTagged(at(node, 0), 0) ? 1 : 0),
});

const primitive = (type: forge.asn1.Type, value: string) =>
  asn1.create(asn1.Class.UNIVERSAL, type, false, value);
const sequence = (...items: Node[]) =>
  asn1.create(asn1.Class.UNIVERSAL, asn1.Type.SEQUENCE, true, items);

/** The hashes of the issuer's name and key, and the serial number. */
function identify(leaf: X509Certificate, issuer: X509Certificate): Node[] {
  const fieldsOf = ({ raw }: X509Certificate) => withoutVersion(at(decode(raw), 0));
  const [own, issuers] = [fieldsOf(leaf), fieldsOf(issuer)];
  const hashed = (bytes: Buffer) =>
    primitive(asn1.Type.OCTETSTRING, createHash('sha1').update(bytes).digest('binary'));
  return [hashed(encode(at(own, 2))), hashed(bitsOf(at(issuers, 5, 1))), at(own, 0)];
}

export function createRequest(leaf: X509Certificate, issuer: X509Certificate): Buffer {
  const algorithm = sequence(
    primitive(asn1.Type.OID, asn1.oidToDer(SHA1).getBytes()),
    primitive(asn1.Type.NULL, ''),
  );
  return encode(
    sequence(sequence(sequence(sequence(sequence(algorithm, ...identify(leaf, issuer)))))),
  );
}

/** The certificate that has signed a response: the CA's own, or one that it has delegated to. */
function signerOf(response: Node, issuer: X509Certificate): X509Certificate {
  const digest = DIGESTS.get(asn1.derToOid(forge.util.createBuffer(textOf(at(response, 1, 0)))));
  if (digest === undefined) throw new Error('the OCSP response has an unknown signature algorithm');
  const delegates = children(children(children(response)[3])[0])
    .map((node) => new X509Certificate(encode(node)))
    .filter((each) => each.keyUsage?.includes(OCSP_SIGNING) && each.validToDate > new Date())
    .filter((each) => each.verify(issuer.publicKey));
  const [signed, signature] = [encode(at(response, 0)), bitsOf(at(response, 2))];
  const signer = [issuer, ...delegates].find(({ publicKey }) =>
    verify(digest, signed, publicKey, signature),
  );
  if (!signer) throw new Error("the OCSP response is not signed by the certificate's CA");
  return signer;
}

/** Throws unless the response is the CA's, is about this certificate, and is current. */
export function readResponse(
  der: Uint8Array,
  leaf: X509Certificate,
  issuer: X509Certificate,
): Verdict {
  const envelope = decode(der);
  const code = textOf(at(envelope, 0)).charCodeAt(0);
  if (code !== 0) throw new Error(`the OCSP responder refused with status ${code}`);
  const response = decode(bytesOf(at(envelope, 1, 0, 1)));
  const signer = signerOf(response, issuer);
  const wanted = encode(sequence(...identify(leaf, issuer)));
  const single = children(at(withoutVersion(at(response, 0)), 2)).find((each) =>
    encode(sequence(...children(at(each, 0)).slice(1))).equals(wanted),
  );
  if (!single) throw new Error('the OCSP response is about another certificate');
  const next = children(single)
    .slice(3)
    .find((node) => isTagged(node, 0));
  const [thisUpdate, nextUpdate] = [timeOf(at(single, 2)), next && timeOf(at(next, 0))];
  if (!(thisUpdate < Date.now() + CLOCK_SKEW_MS && (nextUpdate ?? Infinity) > Date.now())) {
    throw new Error('the OCSP response is not current');
  }
  const status = (['good', 'revoked'] as const)[Number(at(single, 1).type)] ?? 'unknown';
  // Browsers refuse a staple whose signer has expired.
  const end = nextUpdate && Math.min(nextUpdate, signer.validToDate.getTime());
  return { status, thisUpdate, nextUpdate: end };
}
