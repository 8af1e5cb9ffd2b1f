import { field, tlsClientSchema, type ConfigOf } from 'tsddy/sdk';

const count = (description: string, maximum = Number.MAX_SAFE_INTEGER) =>
  ({ ...field.integer(description), minimum: 0, maximum }) as const;

export const upstreamSchema = field.object({
  dial: field.strings(
    'Its addresses. With several, each gets a copy of all that the client sends.',
  ),
  local_address: field.strings('Addresses to connect from; the first of the right family is used.'),
  resolver_preference: field.choice(
    ['ipv4_only', 'ipv6_only', 'ipv4_first', 'ipv6_first'],
    'The family of address to use for a name. `ipv4_first` by default.',
  ),
  tls: tlsClientSchema,
  max_connections: count('The most connections at once, on all threads. No limit by default.'),
  weight: field.integer('Its share under `weighted_round_robin`. 1 by default.'),
});

const active = field.object(
  {
    port: count("The TCP port to check. The upstream's own by default.", 65_535),
    interval: field.duration('The time between checks. 30s by default.'),
    timeout: field.duration('How long a check may take. 5s by default.'),
    fall: count('Failed checks in a row that take an upstream out. 1 by default.'),
    rise: count('Passed checks in a row that bring it back. 1 by default.'),
    close_if_unhealthy: field.boolean('Cuts its connections when an upstream is taken out.'),
  },
  'Connects to each upstream in the background, even if empty.',
);

const passive = field.object(
  {
    fail_duration: field.duration('How long a failure to connect counts. Not at all by default.'),
    max_fails: count('The failures that take an upstream out. 1 by default.', 10_000),
    unhealthy_connection_count: count('`max_connections` for upstreams that have none.'),
  },
  'Learns from the connections of clients.',
);

export const schema = field.object({
  upstreams: field.list(upstreamSchema, 'Where connections go.'),
  health_checks: field.object({ active, passive }, 'Takes upstreams that fail out of use.'),
  load_balancing: field.object(
    {
      selection: field.module('layer4.proxy.selection_policies', '`random` by default.'),
      try_duration: field.duration('How long to go on trying upstreams. One try by default.'),
      try_interval: field.duration('The pause between tries. 250ms by default.'),
    },
    'How an upstream is chosen.',
  ),
  proxy_protocol: field.string("`v1` or `v2`: starts each connection with the client's address."),
});

export type ProxyConfig = ConfigOf<typeof schema>;
export type UpstreamConfig = ConfigOf<typeof upstreamSchema>;
export type ActiveConfig = ConfigOf<typeof active>;
export type HealthConfig = NonNullable<ProxyConfig['health_checks']>;
