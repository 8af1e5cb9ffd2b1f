import { field, type CaddyfileLine, type ConfigOf } from '../../../../sdk/index.ts';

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
  },
  { required: ['max_events', 'window'] },
);

export const schema = field.object(
  {
    rate_limits: {
      ...field.map(zoneSchema, 'Zones by name. Handlers that use one name share its counts.'),
      minProperties: 1,
    },
    log_key: field.boolean('Names the key in the error of a refused request.'),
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
  const options = line.options(field.object({ log_key: schema.properties.log_key }), { zone });
  if (zones.size === 0) throw line.error('rate_limit needs a zone');
  return { ...options, rate_limits: Object.fromEntries(zones) };
}
