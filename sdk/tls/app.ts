import type { X509Certificate } from 'node:crypto';
import type { Context } from '../context.ts';
import type { IncomingConnection } from '../network.ts';
import type { ModuleConfig } from '../schema.ts';

/** What a handshake agreed on. */
export interface TlsConnectionInfo {
  /** The name that the client asked for, in lower case; empty if it gave none. */
  readonly serverName: string;
  /** As a config writes it: `tls1.2` or `tls1.3`. */
  readonly version: string;
  /** The IANA name of the cipher suite. */
  readonly cipherSuite: string;
  /** The IANA number of the cipher suite. */
  readonly cipherSuiteId: number;
  /** The application protocol; empty if none was agreed. */
  readonly alpn: string;
  readonly resumed: boolean;
  /** The certificate that the client showed. The policy's mode says whether it was verified. */
  readonly clientCertificate?: X509Certificate;
}

/** A connection after its handshake. `socket` carries the plain text. */
export interface SecureConnection extends IncomingConnection {
  readonly tls: TlsConnectionInfo;
}

/** Terminates TLS by a list of connection policies. */
export interface TlsAcceptor {
  /** Whether any policy asks clients for a certificate. */
  readonly asksForClientCertificates: boolean;
  /** Undefined if the handshake failed or answered an ACME challenge; the socket is then closed. */
  accept(connection: IncomingConnection): Promise<SecureConnection | undefined>;
  /**
   * Whether a connection that an earlier config accepted may go on: false if these policies would
   * drop it, or ask something else of its client.
   */
  admits(tls: TlsConnectionInfo): boolean;
}

/** Options of `TlsApp.acceptor`. */
export interface TlsAcceptorOptions {
  /** The application protocols to offer, best first, where a policy names none. */
  readonly alpn: readonly string[];
  /** Milliseconds that a client has to finish the handshake. */
  readonly handshakeTimeout?: number;
}

/** The app `tls`, for modules that terminate TLS. */
export interface TlsApp {
  /**
   * Has certificates for these names obtained and renewed in the background, by their automation
   * policies, once the config is active. Call it while provisioning.
   */
  manage(names: readonly string[]): Promise<void>;
  /** Whether a certificate that the config loads itself covers the name. */
  hasLoadedCertificate(name: string): boolean;
  /** Checks and compiles `tls_connection_policies`; `ctx` is the caller's. Only while provisioning. */
  acceptor(
    policies: readonly ModuleConfig[],
    options: TlsAcceptorOptions,
    ctx: Context,
  ): Promise<TlsAcceptor>;
  /** The body for `/.well-known/acme-challenge/<token>`, if this cluster has such a challenge open. */
  answerHttpChallenge(host: string, token: string): Promise<string | undefined>;
}
