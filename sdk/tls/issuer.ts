import type { KeyObject, X509Certificate } from 'node:crypto';
import type { Namespaces } from '../namespaces.ts';
import type { Storage } from '../storage.ts';
import type { TlsKeyPair } from './certificates.ts';

/** What every call to an issuer gets. */
export interface IssuerCall {
  /** The storage of the automation policy, for accounts and open challenges. */
  readonly storage: Storage;
  /** Go by this, not by `ctx.signal`: an order goes on over a reload that keeps its policy. */
  readonly signal: AbortSignal;
}

/** The local ports that the public ports 80 and 443 lead to. */
export interface ChallengePorts {
  readonly http: number;
  readonly https: number;
}

/**
 * Where an issuer notes an order for which its CA may have issued already. The `tls` app stores the
 * note with the key, and hands it back at the next attempt, also after a restart or on another
 * server. Meanwhile it holds the other issuers back. The note ends once the certificate is stored.
 */
export interface UnfinishedOrder {
  /** What was last remembered for this request, such as the URL of an order. */
  readonly id: string | undefined;
  /** Call it before the step that makes the CA issue. Never rejects. */
  remember(id: string): Promise<void>;
  /** Call it when the order is known to lead to no certificate. Never rejects. */
  forget(): Promise<void>;
}

/** A certificate that an issuer is asked for. */
export interface CertificateOrder extends IssuerCall {
  /** DNS names in lower-case ASCII, wildcards, and IP addresses without brackets. */
  readonly names: readonly string[];
  /**
   * A PKCS #10 request for these names, in DER. It stays the same over failed attempts, so an issuer
   * can tell that a certificate which it could not download is still wanted.
   */
  readonly csr: Uint8Array;
  /** The `tls` app always gives it. */
  readonly unfinished?: UnfinishedOrder;
  /** The certificate that this one renews, if the same issuer made it. */
  readonly replaces?: X509Certificate;
  /** How many attempts in a row have failed before this one. */
  readonly failures: number;
  /** The `http` app's `http_port` and `https_port`, for challenges that name no port. */
  readonly ports: ChallengePorts;
  /** The `tls` app's own `dns` and `resolvers`, for an issuer whose DNS challenge names none. */
  readonly dns: {
    readonly provider?: Namespaces['dns.providers'];
    readonly resolvers?: readonly string[];
  };
}

/** What an issuer delivers. */
export interface IssuedCertificate {
  /** In PEM: the leaf, then its intermediates. */
  readonly chain: string;
  /** Any JSON. It is stored beside the certificate as `issuer_data`. */
  readonly metadata?: unknown;
}

/** A certificate that an issuer is asked to revoke. */
export interface Revocation extends IssuerCall {
  readonly certificate: X509Certificate;
  readonly key: KeyObject;
  /** The `metadata` that it was issued with. */
  readonly metadata?: unknown;
  /** A reason code of RFC 5280; 0 is unspecified. */
  readonly reason: number;
}

/** When a CA wants a certificate renewed (RFC 9773). */
export interface RenewalWindow {
  readonly start: Date;
  readonly end: Date;
  /** When to ask again. In six hours by default. */
  readonly retryAfter?: Date;
}

/** A failure of an issuer that says when it is worth trying again. */
export class IssuerError extends Error {
  override readonly name = 'IssuerError';
  /** The issuer is not asked for the same name before this time. */
  readonly retryAfter: Date | undefined;

  constructor(message: string, options: ErrorOptions & { retryAfter?: Date } = {}) {
    super(message, options);
    this.retryAfter = options.retryAfter;
  }
}

/**
 * `tls.issuance.*`: gets certificates from a CA. Loaded and called on the main thread only. The
 * `tls` app makes the keys, takes the name's lock, stores the result, and tries again later.
 */
export interface CertificateIssuer {
  /** Its folder under `certificates/`, such as `acme-v02.api.letsencrypt.org-directory`. */
  readonly storageKey: string;
  /** Other folders that may hold its certificates. They are read, and nothing is stored there. */
  readonly formerStorageKeys?: readonly string[];
  /** Whether its CA wants the name, even an address, in the subject of a request and nowhere else. */
  readonly needsCommonName?: boolean;
  /**
   * Whether it signs on this machine. Handshakes then wait for its first certificates, and it may
   * issue on demand without a permission module.
   */
  readonly local?: boolean;
  /** Whether it relies on the `tls` app's own `dns` provider. The config is refused without one. */
  readonly needsDns?: boolean;
  /** Whether its CA would certify such a name at all. Without this, every name is tried. */
  canIssue?(name: string): boolean;
  /** Runs while the config starts, if that has any use for the issuer. A throw refuses it. */
  prepare?(): Promise<void>;
  issue(order: CertificateOrder): Promise<IssuedCertificate>;
  revoke?(revocation: Revocation): Promise<void>;
  /** Undefined if the CA gives no such advice. */
  renewalWindow?(
    certificate: X509Certificate,
    call: IssuerCall,
  ): Promise<RenewalWindow | undefined>;
  /**
   * The body for a path under `/.well-known/acme-challenge/` or `/.well-known/pki-validation/`, if
   * any server that shares the storage has that challenge open. An unknown client chose both values.
   */
  answerHttp?(host: string, path: string, call: IssuerCall): Promise<string | undefined>;
  /** Likewise, the certificate for an `acme-tls/1` handshake, by the name as the client sent it. */
  answerTlsAlpn?(serverName: string, call: IssuerCall): Promise<TlsKeyPair | undefined>;
}
