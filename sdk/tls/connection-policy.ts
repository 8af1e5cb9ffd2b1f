import { field, type ConfigOf } from '../schema.ts';

const version = (description: string) => field.choice(['tls1.2', 'tls1.3'], description);

const certificateSelection = field.object(
  {
    serial_number: field.list({ type: ['string', 'integer'] }, 'One of these decimal serials.'),
    subject_organization: field.strings('One of these organizations in the subject.'),
    public_key_algorithm: {
      type: ['string', 'integer'],
      description: 'The kind of key: `rsa`, `ecdsa` or `ed25519`.',
    },
    any_tag: field.strings('At least one of these tags.'),
    all_tags: field.strings('All of these tags.'),
  },
  'What a certificate must have to be served. Any that fits the name by default.',
);

const clientAuthentication = field.object(
  {
    ca: field.module('tls.ca_pool.source', 'The CAs that client certificates must come from.'),
    trusted_ca_certs: field.strings('Older form of `ca`: certificates in base64 DER.'),
    trusted_ca_certs_pem_files: field.strings('Older form of `ca`: PEM files.'),
    trusted_leaf_certs: field.strings('Older form of the `leaf` verifier, in base64 DER.'),
    verifiers: field.modules('tls.client_auth.verifier', 'Further checks, which must all pass.'),
    mode: field.choice(
      ['request', 'require', 'verify_if_given', 'require_and_verify'],
      '`require_and_verify` by default if there are CAs, and otherwise `require`.',
    ),
  },
  'Asks clients for a certificate.',
);

/** The schema of one connection policy, for modules that pass policies to `TlsApp.acceptor`. */
export const tlsConnectionPolicySchema = field.object(
  {
    match: field.moduleMap('tls.handshake_match', 'Matchers that must all match. None by default.'),
    certificate_selection: certificateSelection,
    cipher_suites: field.strings('TLS 1.2 suites by IANA name. ECDHE with an AEAD by default.'),
    curves: field.strings('Key exchange groups. x25519mlkem768, x25519 and NIST by default.'),
    alpn: field.strings("Application protocols to offer. The server's own by default."),
    protocol_min: version('The oldest version to accept. `tls1.2` by default.'),
    protocol_max: version('The newest version to accept. `tls1.3` by default.'),
    drop: field.boolean('Refuses the handshake.'),
    client_authentication: clientAuthentication,
    default_sni: field.string('The name to choose a certificate by if the client gives none.'),
    fallback_sni: field.string("The name to choose a certificate by if the client's has none."),
    insecure_secrets_log: field.string('A file for the session secrets, which defeats TLS.'),
    handshake_context: { type: 'object', description: 'For Go plugins of Caddy; an error here.' },
  },
  'How to answer the handshakes that it matches. The first policy that matches applies.',
);

/** One connection policy, in Caddy's JSON. */
export type TlsConnectionPolicy = ConfigOf<typeof tlsConnectionPolicySchema>;
