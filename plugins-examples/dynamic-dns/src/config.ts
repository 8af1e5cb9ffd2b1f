import { field, type CaddyfileLine, type ConfigOf, type WrittenConfigOf } from 'tsddy/sdk';

export const schema = field.object(
  {
    dns_provider: field.module('dns.providers', 'The host of the zones.'),
    domains: field.map(
      { ...field.strings(''), type: ['array', 'null'] },
      'By zone, the names in it to keep; @ is the zone itself.',
    ),
    dynamic_domains: field.boolean("Also keeps the config's sites that lie in those zones."),
    update_only: field.boolean('Changes records that exist, and creates none.'),
    ip_sources: field.modules(
      'dynamic_dns.ip_sources',
      'Where to learn the addresses, tried in order. simple_http by default.',
    ),
    versions: field.object(
      {
        ipv4: field.boolean('Keeps A records. On by default.'),
        ipv6: field.boolean('Keeps AAAA records. On by default.'),
      },
      'The versions of IP to keep records for.',
    ),
    include: field.strings('The ranges that an address must lie in. Any by default.'),
    exclude: field.strings('Ranges that it must not lie in, unless a narrower one is included.'),
    check_interval: field.duration('How often to check. 30m by default.'),
    ttl: field.duration("The records' time to live. The provider chooses by default."),
  },
  { required: ['dns_provider'] },
);

export type Config = ConfigOf<typeof schema>;
type Written = WrittenConfigOf<typeof schema>;

export function parse(line: CaddyfileLine, previous: Written | undefined): Written {
  if (previous) line.warn('this block replaces the earlier dynamic_dns; list all zones in one');
  return line.options(schema, {
    provider: 'dns_provider',
    ip_source: 'ip_sources',
    domains(domains, config) {
      const zones = new Map(Object.entries(config.domains ?? {}));
      for (const zone of domains.block())
        zones.set(zone.name, [...(zones.get(zone.name) ?? []), ...zone.args()]);
      config.domains = Object.fromEntries(zones);
    },
    include: (each, config) => (config.include = [...(config.include ?? []), ...each.args()]),
    exclude: (each, config) => (config.exclude = [...(config.exclude ?? []), ...each.args()]),
    versions(versions, config) {
      const words = versions.args(1);
      const other = words.find((word) => word !== 'ipv4' && word !== 'ipv6');
      if (other !== undefined) throw versions.error(`"${other}" is neither ipv4 nor ipv6`);
      config.versions = { ipv4: words.includes('ipv4'), ipv6: words.includes('ipv6') };
    },
  });
}
