import type { X509Certificate } from 'node:crypto';
import type { Context } from '../context.ts';
import type { ConfigPath } from '../errors.ts';
import type { IncomingConnection } from '../network.ts';
import type { ModuleConfig } from '../schema.ts';
import type { TlsKeyPair } from './certificates.ts';
import type { Handshake } from './client-hello.ts';
import type { TlsConnectionPolicy } from './connection-policy.ts';
import type { ChallengePorts } from './issuer.ts';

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

/** What decides how a TLS 1.3 handshake is answered. It can be copied to another thread. */
export interface TlsTerms {
  /** Equal where all the rest is, so that what is built from it can be cached. */
  readonly id: string;
  /** `staple` is an OCSP response. */
  readonly certificate: TlsKeyPair & { readonly staple?: Uint8Array };
  /** The key exchange groups, as OpenSSL lists them. */
  readonly groups: string;
  /** Present if the client is asked for a certificate. `authorities` are in PEM. */
  readonly clientAuthentication?: {
    readonly requires: boolean;
    readonly verifies: boolean;
    readonly authorities: readonly string[];
  };
  /** Protects session tickets, whose first 16 bytes must be those of the key. None turns them off. */
  readonly ticketKey?: Uint8Array;
  /** A session may only be resumed under the context that it began in. At most 32 characters. */
  readonly sessionContext: string;
}

/** How a handshake on given terms has ended. */
export interface TlsOutcome extends Pick<
  TlsConnectionInfo,
  'cipherSuite' | 'alpn' | 'resumed' | 'clientCertificate'
> {
  /** Whether the client's certificate leads to one of the authorities. */
  readonly authorized: boolean;
}

/** A connection policy's answer to one ClientHello. */
export interface TlsOffer {
  readonly terms: TlsTerms;
  /** Present if the policy logs session secrets. Takes a line in NSS's key log format. */
  readonly logSecret?: (line: string) => void;
  /** Call it before the client is served. Rejects if the policy refuses the client. */
  admit(outcome: TlsOutcome): Promise<TlsConnectionInfo>;
}

/** Terminates TLS by a list of connection policies. */
export interface TlsAcceptor {
  /** Whether any policy asks clients for a certificate. */
  readonly asksForClientCertificates: boolean;
  /** Undefined if the handshake failed or answered an ACME challenge; the socket is then closed. */
  accept(connection: IncomingConnection): Promise<SecureConnection | undefined>;
  /**
   * For a module that shakes hands itself, as QUIC does: finds the policy and the certificate for a
   * client, and obtains one on demand. Rejects with the reason if the client is to be turned away.
   */
  offer(handshake: Handshake): Promise<TlsOffer>;
  /**
   * Whether a connection that an earlier config accepted may go on: false if these policies would
   * drop it, or ask something else of its client.
   */
  admits(tls: TlsConnectionInfo): boolean;
}

/** Managed certificates that a module presents itself, as a client or on a listener of its own. */
export interface TlsIdentity {
  /**
   * The current pair for `name`, or else for the first name; undefined while there is none. It is
   * the same object until it is renewed. Call it on any thread, once the config is active.
   */
  keyPair(name?: string): Promise<TlsKeyPair | undefined>;
}

/** Options of `TlsApp.acceptor`. */
export interface TlsAcceptorOptions {
  /** The application protocols to offer, best first, where a policy names none. */
  readonly alpn: readonly string[];
  /** Milliseconds that a client has to finish the handshake. */
  readonly handshakeTimeout?: number;
  /** Presents these certificates, and not those of the sites. */
  readonly identity?: TlsIdentity;
  /** Leads from the caller's config to the list of policies, for errors. */
  readonly path?: ConfigPath;
}

/** The app `tls`, for modules that terminate TLS. */
export interface TlsApp {
  /** The DNS servers that the config names for challenges; none if it leaves that to the system. */
  readonly resolvers: readonly string[];
  /**
   * Has certificates for these names obtained and renewed in the background, by their automation
   * policies, once the config is active. Call it while provisioning.
   */
  manage(names: readonly string[], ports?: ChallengePorts): Promise<void>;
  /** Whether a certificate that the config loads itself covers the name. */
  hasLoadedCertificate(name: string): boolean;
  /**
   * Like `manage`, for certificates that the caller presents itself. `issuers` are configs of
   * `tls.issuance.*` modules, to use in place of the automation policies. Only while provisioning.
   */
  identity(names: readonly string[], issuers?: readonly ModuleConfig[]): Promise<TlsIdentity>;
  /**
   * Compiles policies that fit `tlsConnectionPolicySchema`; `ctx` is the caller's. Only while
   * provisioning.
   */
  acceptor(
    policies: readonly TlsConnectionPolicy[],
    options: TlsAcceptorOptions,
    ctx: Context,
  ): Promise<TlsAcceptor>;
  /** The body for a path under `/.well-known/`, if this cluster has a challenge open there. */
  answerHttpChallenge(host: string, path: string): Promise<string | undefined>;
}
