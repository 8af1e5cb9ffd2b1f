import { createPrivateKey, hash, X509Certificate } from 'node:crypto';
import type { TlsKeyPair } from '../../sdk/index.ts';
import { normalizeName } from './names.ts';
import { certificatesIn, keyIn } from './x509/pem.ts';

const CLOCK_SKEW_MS = 5 * 60_000;

/** Whether a time is still to come, by more than clocks differ. */
export const isFromFuture = (time: number): boolean => time > Date.now() + CLOCK_SKEW_MS;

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

/** The address that a certificate gives for `OCSP` or `CA Issuers`. */
export const accessUrl = ({ infoAccess = '' }: X509Certificate, method: string) =>
  new RegExp(`^${method} - URI:(http.*)$`, 'm').exec(infoAccess)?.[1];

/**
 * A certificate with the key that belongs to it. On the main thread only. It keeps the facts that
 * are often asked for but not the parsed form, which is several times as large.
 */
export class Certificate implements TlsKeyPair {
  readonly chain: string;
  readonly key: string;
  readonly names: readonly string[];
  readonly tags: readonly string[];
  readonly serial: string;
  readonly issuerName: string | undefined;
  readonly organizations: readonly string[];
  readonly keyType: string | undefined;
  readonly ocspUrl: string | undefined;
  readonly notBefore: number;
  readonly notAfter: number;
  staple?: { readonly der: Uint8Array; readonly refreshAt: number; readonly expires: number };

  /** Throws unless the pair can be served. */
  constructor(pair: TlsKeyPair, tags: readonly string[] = []) {
    this.chain = certificatesIn(pair.chain).join('');
    if (this.chain === '') throw new Error('there is no PEM certificate');
    this.key = keyIn(pair.key);
    const [leaf, key] = [this.parse(), createPrivateKey(this.key)];
    if (!leaf.checkPrivateKey(key)) {
      throw new Error('the private key does not belong to the certificate');
    }
    this.names = namesOf(leaf);
    this.tags = tags;
    this.serial = leaf.serialNumber;
    this.issuerName = attributesOf(leaf.issuer, 'CN')[0];
    this.organizations = attributesOf(leaf.subject, 'O');
    this.keyType = key.asymmetricKeyType;
    this.ocspUrl = accessUrl(leaf, 'OCSP');
    this.notBefore = leaf.validFromDate.getTime();
    this.notAfter = leaf.validToDate.getTime();
  }

  /** The leaf, parsed anew. */
  parse(): X509Certificate {
    return new X509Certificate(this.chain);
  }

  get lifetime(): number {
    return this.notAfter - this.notBefore;
  }

  get isValid(): boolean {
    return this.notBefore <= Date.now() && Date.now() < this.notAfter;
  }

  get isFromFuture(): boolean {
    return isFromFuture(this.notBefore);
  }

  /** Whether it is valid, or about to be. */
  get isCurrent(): boolean {
    return !this.isFromFuture && Date.now() < this.notAfter;
  }

  get served(): ServedCertificate {
    const { chain, key, keyType } = this;
    const staple = this.staple && this.staple.expires > Date.now() ? this.staple : undefined;
    const id = `${hash('sha256', chain, 'base64')} ${staple?.refreshAt}`;
    return { id, chain, key, keyType, staple: staple?.der };
  }
}
