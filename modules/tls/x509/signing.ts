import { createPublicKey, randomBytes, type KeyObject, type X509Certificate } from 'node:crypto';
import { algorithmOf, alternativeNames, commonName, webKey, x509 } from './library.ts';

/** A CA's certificate and its key. */
export interface Signer {
  readonly certificate: X509Certificate;
  readonly key: KeyObject;
}

interface Draft {
  readonly subject?: x509.Name;
  readonly publicKey: KeyObject;
  readonly lifetime: number;
  readonly extensions: x509.Extension[];
}

const { digitalSignature, keyEncipherment, keyCertSign, cRLSign } = x509.KeyUsageFlags;

/** Without `by`, the certificate is its own issuer. */
async function sign(draft: Draft, key: KeyObject, by?: X509Certificate): Promise<string> {
  const issuer = by && new x509.X509Certificate(new Uint8Array(by.raw));
  const issuerId = issuer?.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId;
  const publicKey = new x509.PublicKey(
    new Uint8Array(draft.publicKey.export({ type: 'spki', format: 'der' })),
  );
  const now = Date.now();
  const end = Math.min(now + draft.lifetime, by?.validToDate.getTime() ?? Infinity);
  if (end <= now)
    throw new Error(`the CA's certificate expired on ${by?.validToDate.toISOString()}`);
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    subject: draft.subject,
    issuer: issuer?.subjectName ?? draft.subject,
    notBefore: new Date(now),
    notAfter: new Date(end),
    publicKey,
    signingKey: webKey(key),
    signingAlgorithm: algorithmOf(key),
    extensions: [
      ...draft.extensions,
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      ...(issuerId ? [new x509.AuthorityKeyIdentifierExtension(issuerId)] : []),
    ],
  });
  return `${certificate.toString('pem')}\n`;
}

/** The certificate of a root, or with `parent` that of an intermediate. */
export function signAuthority(name: string, key: KeyObject, lifetime: number, parent?: Signer) {
  const extensions = [
    new x509.KeyUsagesExtension(keyCertSign | cRLSign, true),
    new x509.BasicConstraintsExtension(true, parent ? 0 : 1, true),
  ];
  const draft = {
    subject: commonName(name),
    publicKey: createPublicKey(key),
    lifetime,
    extensions,
  };
  return sign(draft, parent?.key ?? key, parent?.certificate);
}

export function signLeaf(
  names: readonly string[],
  publicKey: KeyObject,
  lifetime: number,
  signer: Signer,
) {
  const usage = digitalSignature | (publicKey.asymmetricKeyType === 'rsa' ? keyEncipherment : 0);
  const { serverAuth, clientAuth } = x509.ExtendedKeyUsage;
  const extensions = [
    new x509.KeyUsagesExtension(usage, true),
    new x509.ExtendedKeyUsageExtension([serverAuth, clientAuth]),
    alternativeNames(names, true),
  ];
  return sign({ publicKey, lifetime, extensions }, signer.key, signer.certificate);
}
