import { field, type CaddyfileLine, type WrittenConfigOf } from '../../../../../sdk/index.ts';

/** How a name is proved by a DNS record. The issuers `acme` and `zerossl` share it. */
export const dnsOptionsSchema = field.object(
  {
    provider: field.module(
      'dns.providers',
      "Where the record is set. For ACME, the tls app's by default.",
    ),
    ttl: field.duration("The record's time to live. By default the provider's."),
    propagation_delay: field.duration(
      'How long to wait before looking for the record. 0 by default.',
    ),
    propagation_timeout: field.duration(
      'How long to look for it; -1 does not look. 2m by default.',
    ),
    resolvers: field.strings("DNS servers to ask. By default the tls app's, or else the system's."),
    override_domain: field.string(
      'The full name to set the record at, where a CNAME delegates it.',
    ),
  },
  'Proves names by a DNS record, and by no other means.',
);

export type DnsOptions = WrittenConfigOf<typeof dnsOptionsSchema>;

/** The Caddyfile lines for these options. `optionsOf` finds or makes them in an issuer's config. */
export function dnsSubdirectives<Config>(optionsOf: (config: Config) => DnsOptions) {
  const sets =
    (read: (line: CaddyfileLine) => DnsOptions) => (line: CaddyfileLine, config: Config) => {
      const written = Object.entries(read(line)).filter(([, value]) => value !== 0);
      Object.assign(optionsOf(config), Object.fromEntries(written));
    };
  return {
    dns: sets((line) => (line.remaining > 0 ? { provider: line.module('dns.providers') } : {})),
    dns_ttl: sets((line) => ({ ttl: line.duration() })),
    dns_challenge_override_domain: sets((line) => ({ override_domain: line.arg('domain') })),
    propagation_delay: sets((line) => ({ propagation_delay: line.duration() })),
    propagation_timeout: sets((line) => ({
      propagation_timeout: line.peek()?.text === '-1' ? line.integer() : line.duration(),
    })),
    resolvers: sets((line) => ({ resolvers: line.args(1) })),
  };
}
