import { field, type CaddyfileLine, type ConfigOf } from '../../../sdk/index.ts';

const rules = (description: string) =>
  field.object(
    {
      domains: field.strings('Names; `*.example.com` stands for those one level below.'),
      ip_ranges: field.strings('Addresses, or ranges in CIDR notation.'),
    },
    description,
  );

export const schema = field.object({
  ca: field.string('The ID of the CA in the pki app that signs. `local` by default.'),
  lifetime: field.duration('The lifetime of the certificates. 12h by default.'),
  host: field.string("The host in the server's own URLs. By default the request's."),
  path_prefix: field.string('The path that the server lives under. `/acme/` by default.'),
  sign_with_root: field.boolean('Signs with the root instead of the intermediate.'),
  resolvers: field.strings("DNS servers to ask. By default the tls app's, or else the system's."),
  challenges: field.strings('Which of http-01, tls-alpn-01 and dns-01 to offer. All by default.'),
  http_challenge_port: field.integer('The port to validate http-01 at. 80 by default.'),
  tls_alpn_challenge_port: field.integer('The port to validate tls-alpn-01 at. 443 by default.'),
  policy: field.object(
    {
      allow: rules('If it has any rule, only what it lists gets a certificate.'),
      deny: rules('What never gets a certificate.'),
      allow_wildcard_names: field.boolean('Issues wildcard certificates.'),
    },
    'Which names get certificates. By default all but wildcards.',
  ),
});

export type AcmeServerConfig = ConfigOf<typeof schema>;

/** `acme_server [<matcher>] { … }` */
export function parseAcmeServer(line: CaddyfileLine): AcmeServerConfig {
  const parsed = line.options(schema, {
    allow: 'policy.allow',
    deny: 'policy.deny',
    allow_wildcard_names: 'policy.allow_wildcard_names',
    challenges(each, config) {
      if (each.remaining > 0) config.challenges = [...(config.challenges ?? []), ...each.args()];
    },
  });
  if (parsed.ca) line.addToApp('pki', { certificate_authorities: { [parsed.ca]: {} } });
  return parsed;
}
