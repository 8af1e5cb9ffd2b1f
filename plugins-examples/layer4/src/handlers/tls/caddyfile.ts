import { tlsConnectionPolicySchema, type CaddyfileLine, type TlsConnectionPolicy } from 'tsddy/sdk';

const { properties } = tlsConnectionPolicySchema;

function readVersion(line: CaddyfileLine) {
  const version = line.arg('version');
  if (version === 'tls1.2' || version === 'tls1.3') return version;
  throw line.error(`"${version}" is not a supported version`, 'use tls1.2 or tls1.3');
}

/** Reads a `connection_policy` block. */
export const readPolicy = (line: CaddyfileLine): TlsConnectionPolicy =>
  line.options(tlsConnectionPolicySchema, {
    cert_selection(each, policy) {
      policy.certificate_selection = each.options(properties.certificate_selection, {
        // Serials are too long for JSON's numbers.
        serial_number: (list, into) => void (into.serial_number ??= []).push(...list.args(1)),
      });
    },
    ciphers: 'cipher_suites',
    client_auth(each, policy) {
      policy.client_authentication = each.options(properties.client_authentication, {
        trust_pool: 'ca',
        verifier: 'verifiers',
        trusted_ca_cert: 'trusted_ca_certs',
        trusted_ca_cert_file: 'trusted_ca_certs_pem_files',
        trusted_leaf_cert: 'trusted_leaf_certs',
      });
    },
    protocols(each, policy) {
      policy.protocol_min = readVersion(each);
      if (each.remaining > 0) policy.protocol_max = readVersion(each);
    },
  });
