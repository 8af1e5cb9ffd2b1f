import type { X509Certificate } from 'node:crypto';
import type { ConfigPath } from '../errors.ts';
import type { MaybePromise } from '../module.ts';
import type { Handshake } from './client-hello.ts';

/** A certificate and its private key. */
export interface TlsKeyPair {
  /** In PEM: the leaf, then its intermediates. */
  readonly chain: string;
  /** In PEM. */
  readonly key: string;
}

/** A key pair that the config supplies. */
export interface LoadedKeyPair extends TlsKeyPair {
  /** Where it is from, such as a file's name; the same from one load to the next. */
  readonly source: string;
  /** Leads from the loader's config to what names it, for errors. */
  readonly path?: ConfigPath;
  /** What `certificate_selection` can choose it by. */
  readonly tags?: readonly string[];
}

/** `tls.certificates.*`: certificates that the config supplies. On the main thread only. */
export interface CertificateLoader {
  /** Called while provisioning, and again when `version` has changed. */
  load(): MaybePromise<readonly LoadedKeyPair[]>;
  /** Text that changes when the certificates do. It is asked for every few seconds. */
  version?(): MaybePromise<string>;
  /** Names to obtain and renew certificates for, even if a wildcard covers them. */
  readonly automate?: readonly string[];
}

/** `tls.get_certificate.*`: asked for a certificate at each handshake. On the main thread only. */
export interface CertificateManager {
  /** Undefined if it has none for this client. */
  getCertificate(handshake: Handshake, signal: AbortSignal): MaybePromise<TlsKeyPair | undefined>;
}

/** `tls.permission.*`: decides which names get certificates on demand. On the main thread only. */
export interface OnDemandPermission {
  /** A throw refuses the name too, and is logged as an error. */
  allows(name: string, signal: AbortSignal): MaybePromise<boolean>;
}

/** `tls.ca_pool.source.*`: CAs to trust. Called on any thread. */
export interface TrustPool {
  /** One PEM for each, and never none. Call it in `start`, where a throw refuses the config. */
  certificates(): MaybePromise<readonly string[]>;
}

/** `tls.client_auth.verifier.*`: a further check of clients. Called on the threads that serve. */
export interface ClientVerifier {
  /** Throws to refuse. Runs for resumed sessions too, and for a client that showed nothing. */
  verify(certificate: X509Certificate | undefined): MaybePromise<void>;
}

/** `tls.leaf_cert_loader.*`: client certificates to pin. Called on any thread, in `start`. */
export interface LeafLoader {
  /** One PEM for each. */
  certificates(): MaybePromise<readonly string[]>;
}

/** The keys that protect session tickets. */
export interface TicketKeys {
  /** 48 random bytes each, the newest first. */
  readonly keys: readonly Uint8Array[];
  /** When to ask again, in milliseconds since 1970. */
  readonly until: number;
}

/** `tls.stek.*`: where session ticket keys come from. On the main thread only. */
export interface TicketKeySource {
  /** A new key is due every `interval` milliseconds, which may be infinite; `count` are kept. */
  keys(rotation: { readonly interval: number; readonly count: number }): MaybePromise<TicketKeys>;
}
