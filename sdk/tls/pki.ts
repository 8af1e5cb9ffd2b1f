/** The public side of a certificate authority. */
export interface AuthorityCertificates {
  /** In PEM. */
  readonly root: string;
  /** In PEM: the one that signs, then any between it and the root. */
  readonly intermediate: string;
}

/** What a certificate authority is asked to sign. */
export interface SigningRequest {
  /** A PKCS #10 request, in DER. */
  readonly csr: Uint8Array;
  /** The DNS names and IP addresses to certify. A request for any other set is refused. */
  readonly names: readonly string[];
  /** In milliseconds. The certificate never outlives the one that signs it. */
  readonly lifetime: number;
  readonly signWithRoot?: boolean;
}

/** A CA of the `pki` app. Its keys stay on the main thread. Call it on any thread, from `start` on. */
export interface CertificateAuthority {
  readonly id: string;
  /** Of each intermediate that it makes, in milliseconds; undefined if the config supplies one. */
  readonly intermediateLifetime: number | undefined;
  /** Creates it if the storage does not have it yet, and keeps it renewed. Only in `start`. */
  open(): Promise<void>;
  certificates(): Promise<AuthorityCertificates>;
  /** The new certificate and its intermediates, in PEM. Good for servers and for clients. */
  sign(request: SigningRequest): Promise<string>;
}

/** The app `pki`. */
export interface PkiApp {
  /**
   * A CA of the config, or `local`, which always exists; throws for any other ID. Ask while
   * provisioning, and the CA is opened in `start`, unless `lazy` leaves that to the caller.
   */
  authority(id: string, options?: { lazy?: boolean }): CertificateAuthority;
}
