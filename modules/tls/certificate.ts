import { createPrivateKey, hash, X509Certificate } from 'node:crypto';
import type { TlsKeyPair } from '../../sdk/index.ts';
import { normalizeName } from './names.ts';
import { certificatesIn, keyIn } from './x509/pem.ts';

/** A certificate as the threads that serve get it. */
export interface ServedCertificate extends TlsKeyPair {
  /** Changes whenever anything else here does. */
  readonly id: string;
  readonly keyType: string | undefined;
  readonly staple?: Uint8Array;
}

/** The values of one attribute, such as `CN`, in a subject or issuer as Node writes it. */
export function attributesOf(name: string | undefined, attribute: string): string[] {
  return (name ?? '')
    .split('\n')
    .filter((line) => line.startsWith(`${attribute}=`))
    .map((line) => line.slice(attribute.length + 1).replace(/\\(.)/g, '$1'));
}

function namesOf({ subjectAltName = '', subject }: X509Certificate): string[] {
  const alternatives = subjectAltName.match(/(?<=(?:^|, )(?:DNS|IP Address):)[^,"]+/g);
  return [...new Set((alternatives ?? attributesOf(subject, 'CN')).map(normalizeName))];
}

/** A certificate with the key that belongs to it. On the main thread only. */
export class Certificate implements TlsKeyPair {
  readonly chain: string;
  readonly key: string;
  readonly leaf: X509Certificate;
  readonly names: readonly string[];
  readonly tags: readonly string[];
  readonly notBefore: number;
  readonly notAfter: number;
  staple?: { readonly der: Uint8Array; readonly refreshAt: number; readonly expires: number };

  /** Throws unless the pair can be served. */
  constructor(pair: TlsKeyPair, tags: readonly string[] = []) {
    this.chain = certificatesIn(pair.chain).join('');
    if (this.chain === '') throw new Error('there is no PEM certificate');
    this.key = keyIn(pair.key);
    this.leaf = new X509Certificate(this.chain);
    if (!this.leaf.checkPrivateKey(createPrivateKey(this.key))) {
      throw new Error('the private key does not belong to the certificate');
    }
    this.names = namesOf(this.leaf);
    this.tags = tags;
    this.notBefore = this.leaf.validFromDate.getTime();
    this.notAfter = this.leaf.validToDate.getTime();
  }

  get lifetime(): number {
    return this.notAfter - this.notBefore;
  }

  get isValid(): boolean {
    return this.notBefore <= Date.now() && Date.now() < this.notAfter;
  }

  get served(): ServedCertificate {
    const { chain, key, leaf } = this;
    const staple = this.staple && this.staple.expires > Date.now() ? this.staple : undefined;

    const id = `${hash('sha256', chain, 'base64')} ${staple?.refreshAt}`;
    return { id, chain, key, keyType: leaf.publicKey.asymmetricKeyType, staple: staple?.der };
  }
}
