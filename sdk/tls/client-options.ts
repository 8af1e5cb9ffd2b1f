import type { CaddyfileLine, Subdirectives } from '../caddyfile.ts';
import { field, type ConfigOf } from '../schema.ts';

/** The schema of TLS towards an upstream, for `loadTlsClient`. */
export const tlsClientSchema = field.object(
  {
    ca: field.module('tls.ca_pool.source', "The roots to trust. The system's by default."),
    root_ca_pool: field.strings('Older form of ca: roots as base64 DER.'),
    root_ca_pem_files: field.strings('Older form of ca: PEM files of roots.'),
    client_certificate_file: field.string('The PEM file of a certificate to show.'),
    client_certificate_key_file: field.string('The PEM file of its key.'),
    client_certificate_automate: field.string('A name whose managed certificate is shown.'),
    insecure_skip_verify: field.boolean('Accepts any certificate, and so any impostor.'),
    handshake_timeout: field.duration('How long the handshake may take. 1m by default.'),
    server_name: field.string("The name to ask for and verify. The upstream's host by default."),
    renegotiation: field.choice(
      ['never', 'once', 'freely'],
      'Whether the back end may renegotiate. never by default.',
    ),
    except_ports: field.strings('Upstream ports on which TLS is not used.'),
    curves: field.strings('The key exchanges to offer, such as x25519.'),
  },
  'Uses TLS, even if empty.',
);

/** TLS towards an upstream, in Caddy's JSON. */
export type TlsClientConfig = ConfigOf<typeof tlsClientSchema>;

const tlsOf = (config: { tls?: TlsClientConfig }) => (config.tls ??= {});

function clientAuth(line: CaddyfileLine, config: { tls?: TlsClientConfig }): void {
  const first = line.arg('name or certificate file');
  const key = line.optionalArg();
  if (key === undefined) tlsOf(config).client_certificate_automate = first;
  else
    Object.assign(tlsOf(config), {
      client_certificate_file: first,
      client_certificate_key_file: key,
    });
}

/** `tls` and `tls_*`, for `line.options` on a schema whose property `tls` is `tlsClientSchema`. */
export const tlsClientSubdirectives: Subdirectives<{ tls?: TlsClientConfig }> = {
  tls: (_, config) => void tlsOf(config),
  tls_client_auth: clientAuth,
  tls_curves: 'tls.curves',
  tls_except_ports: 'tls.except_ports',
  tls_insecure_skip_verify: 'tls.insecure_skip_verify',
  tls_renegotiation: 'tls.renegotiation',
  tls_server_name: 'tls.server_name',
  tls_timeout: 'tls.handshake_timeout',
  tls_trust_pool: 'tls.ca',
  tls_trusted_ca_certs(line, config) {
    line.warn('tls_trusted_ca_certs is outdated; use "tls_trust_pool file"');
    tlsOf(config).root_ca_pem_files = line.args(1);
  },
};
