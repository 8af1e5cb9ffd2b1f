import { field, type ConfigOf } from '../../../../sdk/index.ts';
import { dnsOptionsSchema } from './challenges/dns-options.ts';

const portChallenge = (name: string, port: number) =>
  field.object(
    {
      disabled: field.boolean('Never uses this challenge.'),
      alternate_port: {
        ...field.integer(`The port that ${port} is forwarded to. ${port} by default.`),
        minimum: 0,
        maximum: 65_535,
      },
    },
    `The ${name} challenge.`,
  );

export const preferredChainsSchema = field.object(
  {
    smallest: field.boolean('Prefers the chain with the fewest bytes; false, the most.'),
    root_common_name: field.strings('Prefers a chain whose root has one of these common names.'),
    any_common_name: field.strings('Prefers a chain with an issuer of one of these common names.'),
  },
  'Which chain to take where the CA offers several. By default its first.',
);

export const schema = field.object({
  ca: field.string("The URL of the CA's directory. Let's Encrypt's by default."),
  test_ca: field.string(
    "A directory to rehearse with after a failure. Let's Encrypt's staging one if `ca` is the default.",
  ),
  email: field.string('The contact address of the account. None by default.'),
  profile: field.string("One of the CA's certificate profiles. By default the CA chooses."),
  account_key: field.string('The private key of an account, as PEM. By default one is made.'),
  external_account: field.object(
    {
      key_id: field.string('The ID that the CA gave.'),
      mac_key: field.string('The key that the CA gave, in base64url.'),
    },
    'Binds a new account to one that you have at the CA.',
  ),
  acme_timeout: field.duration('How long one order may take. No limit by default.'),
  challenges: field.object(
    {
      http: portChallenge('HTTP-01', 80),
      'tls-alpn': portChallenge('TLS-ALPN-01', 443),
      dns: dnsOptionsSchema,
      bind_host: field.string('Where a temporary listener binds. All interfaces by default.'),
      distributed: field.boolean('Puts open challenges in storage for a cluster. True by default.'),
    },
    'How names are proved.',
  ),
  trusted_roots_pem_files: field.strings("Roots for the CA's own HTTPS. The system's by default."),
  preferred_chains: preferredChainsSchema,
  certificate_lifetime: field.duration('The lifetime to ask for. By default the CA chooses.'),
  network_proxy: field.module('network_proxy', "A proxy to the CA. By default the environment's."),
});

export type AcmeConfig = ConfigOf<typeof schema>;
