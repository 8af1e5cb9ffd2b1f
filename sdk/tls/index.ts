export * from './app.ts';
export * from './certificates.ts';
export * from './client-hello.ts';
export * from './connection-policy.ts';
export * from './issuer.ts';
export * from './namespaces.ts';
export * from './pki.ts';
export * from './suites.ts';
