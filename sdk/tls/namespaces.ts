import type { TlsApp } from './app.ts';

/** The namespaces of the TLS app; part of `Namespaces`. */
export interface TlsNamespaces {}

/** The apps that deal with certificates; part of `Apps`. */
export interface TlsApps {
  tls: TlsApp;
}
