import type { TlsApp } from './app.ts';
import type {
  CertificateLoader,
  CertificateManager,
  ClientVerifier,
  LeafLoader,
  OnDemandPermission,
  TicketKeySource,
  TrustPool,
} from './certificates.ts';
import type { HandshakeMatcher } from './client-hello.ts';
import type { CertificateIssuer } from './issuer.ts';
import type { PkiApp } from './pki.ts';

/** The namespaces of the TLS app; part of `Namespaces`. */
export interface TlsNamespaces {
  'tls.ca_pool.source': TrustPool;
  'tls.certificates': CertificateLoader;
  'tls.client_auth.verifier': ClientVerifier;
  'tls.get_certificate': CertificateManager;
  'tls.handshake_match': HandshakeMatcher;
  'tls.issuance': CertificateIssuer;
  'tls.leaf_cert_loader': LeafLoader;
  'tls.permission': OnDemandPermission;
  'tls.stek': TicketKeySource;
}

/** The apps that deal with certificates; part of `Apps`. */
export interface TlsApps {
  pki: PkiApp;
  tls: TlsApp;
}
