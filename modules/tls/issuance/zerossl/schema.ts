import { field, type CaddyfileLine, type ConfigOf } from '../../../../sdk/index.ts';
import { dnsOptionsSchema, dnsSubdirectives } from '../acme/challenges/dns-options.ts';

export const schema = field.object(
  {
    api_key: field.string('The access key of your ZeroSSL account.'),
    validity_days: field.integer(
      "The certificate's lifetime, of those that ZeroSSL offers. 90 by default.",
    ),
    listen_host: field.string('Where a temporary listener binds. All interfaces by default.'),
    alternate_http_port: field.integer('The port that 80 is forwarded to. 80 by default.'),
    cname_validation: dnsOptionsSchema,
    api_url: field.string("The address of the API. ZeroSSL's by default."),
  },
  { required: ['api_key'] },
);

export type ZeroSslConfig = ConfigOf<typeof schema>;

/** `zerossl <api_key> { … }` */
export function parseZeroSsl(line: CaddyfileLine): ZeroSslConfig {
  const subdirectives = {
    ...dnsSubdirectives((config: Partial<ZeroSslConfig>) => (config.cname_validation ??= {})),
    alt_http_port: 'alternate_http_port',
  };
  return line.options(schema, subdirectives, { api_key: line.arg('API key') });
}
