import { field, type CaddyfileLine, type ConfigOf } from '../../../../sdk/index.ts';

const prefix = (family: string, maximum: number) => ({
  ...field.integer(`A key that is an ${family} address counts as its network of so many bits.`),
  minimum: 0,
  maximum,
});

const zoneSchema = field.object(
  {
    match: field.matcherSets('The requests that count. All by default.'),
    key: field.string('Each value of this text has its own count. One count for all by default.'),
    max_events: {
      ...field.integer('How many requests may pass within any one window.'),
      minimum: 1,
      maximum: 1_000_000,
    },
    window: field.duration('The length of the sliding window.'),
    ipv4_prefix: prefix('IPv4', 32),
    ipv6_prefix: prefix('IPv6', 128),
  },
  { required: ['max_events', 'window'] },
);

const options = {
  log_key: field.boolean('Names the key in the error of a refused request.'),
  jitter: {
    ...field.number('Adds a random part of the wait to `Retry-After`: 0.2 adds up to 20%.'),
    minimum: 0,
  },
  sweep_interval: field.duration(
    'How often keys whose window has passed are dropped. 1m by default.',
  ),
  distributed: field.object(
    {
      read_interval: field.duration("How often the other servers' counts are read. 5s by default."),
      write_interval: field.duration("How often this server's counts are written. 5s by default."),
      purge_age: field.duration(
        'Deletes the counts of a server that has been silent for so long. By default they stay until their window has passed.',
      ),
    },
    'Counts the requests of all servers that share the storage.',
  ),
  storage: field.module(
    'storage',
    "Where `distributed` shares counts. The server's storage by default.",
  ),
  disable_metrics: field.boolean('Changes nothing, since this handler has no metrics of its own.'),
};

export const schema = field.object(
  {
    rate_limits: {
      ...field.map(zoneSchema, 'Zones by name. Handlers that use one name share its counts.'),
      minProperties: 1,
    },
    ...options,
  },
  { required: ['rate_limits'] },
);

export type ZoneConfig = ConfigOf<typeof zoneSchema>;

function parseZone(line: CaddyfileLine): ZoneConfig {
  const zone = line.options(zoneSchema, {
    events: 'max_events',
    match: (each, config) => void (config.match ??= []).push(each.moduleMap('http.matchers')),
  });
  if (!zone.max_events || !zone.window) {
    throw line.error('a zone needs events and a window, both above zero');
  }
  return zone;
}

export function parseRateLimit(line: CaddyfileLine): ConfigOf<typeof schema> {
  const zones = new Map<string, ZoneConfig>();
  const zone = (each: CaddyfileLine) => {
    const name = each.arg('name of the zone');
    if (zones.has(name)) throw each.error(`the zone "${name}" is defined twice`);
    zones.set(name, parseZone(each));
  };
  const config = line.options(field.object(options), { zone });
  if (zones.size === 0) throw line.error('rate_limit needs a zone');
  return { ...config, rate_limits: Object.fromEntries(zones) };
}
