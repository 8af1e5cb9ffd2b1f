import { readFileSync } from 'node:fs';
import type { ModuleConfig } from '../../../../sdk/index.ts';
import type { Line } from '../reading/line.ts';
import { add, set, text } from '../reading/readers.ts';

/** The certificates of the PEM file that the line names, as base64 of their DER. */
function certificatesOf(line: Line): string[] {
  const file = line.arg('file');
  const blocks = [...readFileSync(file, 'latin1').matchAll(/-----BEGIN ([^-]*)-----([^-]*)/g)];
  if (blocks.length === 0 || blocks.some(([, type]) => type !== 'CERTIFICATE')) {
    throw line.error(`${file} must hold certificates in PEM form, and nothing else`);
  }
  return blocks.map(([, , body = '']) => body.replace(/\s/g, ''));
}

/** Reads the `client_auth` block of a `tls` directive. */
export function readClientAuth(line: Line): ModuleConfig {
  const authorities: string[] = [];
  function trust(each: Line, certificates: string[]): void {
    each.warn(`${each.name} is deprecated; use trust_pool`);
    authorities.push(...certificates);
  }
  const auth = line.fill<ModuleConfig>(line.mark({}), {
    mode: text('mode'),
    trust_pool: set('ca', (each) => each.module('tls.ca_pool.source')),
    verifier: add('verifiers', (each) => each.module('tls.client_auth.verifier')),
    trusted_ca_cert: (each) => trust(each, [each.arg('certificate')]),
    trusted_ca_cert_file: (each) => trust(each, certificatesOf(each)),
    trusted_leaf_cert: add('trusted_leaf_certs', (each) => each.arg('certificate')),
    trusted_leaf_cert_file: add('trusted_leaf_certs', certificatesOf),
  });
  if (authorities.length === 0) return auth;
  if (auth.ca) throw line.error('trust_pool cannot be used with trusted_ca_cert or its _file form');
  auth.ca = { provider: 'inline', trusted_ca_certs: authorities };
  return auth;
}
