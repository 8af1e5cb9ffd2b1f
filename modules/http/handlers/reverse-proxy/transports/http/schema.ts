import { field, tlsClientSchema, type ConfigOf } from '../../../../../../sdk/index.ts';
import { resolverField } from '../../network/resolver.ts';
import { timeoutFields } from '../deadlines.ts';

const count = (description: string) => ({ ...field.integer(description), minimum: 0 });

const keep_alive = field.object(
  {
    enabled: field.boolean('Whether connections are used again. True by default.'),
    probe_interval: field.duration('The silence after which TCP probes start. 30s by default.'),
    max_idle_conns: count('The most unused connections on each thread. 4096 by default.'),
    max_idle_conns_per_host: count('The same for each upstream. 32 by default.'),
    idle_timeout: field.duration('How long an unused connection is kept. 2m by default.'),
  },
  'How connections are kept.',
);

export const schema = field.object({
  ...timeoutFields,
  resolver: resolverField,
  tls: tlsClientSchema,
  keep_alive,
  compression: field.boolean(
    'Asks for gzip, and undoes it, for clients that name no encoding. True by default.',
  ),
  max_conns_per_host: count(
    'The most connections to an upstream, on all threads. No limit by default.',
  ),
  proxy_protocol: field.choice(['v1', 'v2'], "Starts each connection with the client's address."),
  network_proxy: field.module(
    'network_proxy',
    'A forward proxy. By default, what HTTP_PROXY and HTTPS_PROXY say.',
  ),
  forward_proxy_url: field.string('Older form of network_proxy.'),
  dial_fallback_delay: field.duration(
    'When the next address of a name is tried too. 300ms by default.',
  ),
  response_header_timeout: field.duration(
    'How long the head of a response may take. No limit by default.',
  ),
  expect_continue_timeout: field.duration(
    'How long a body waits for 100 Continue. Not at all by default.',
  ),
  max_response_header_size: field.size(
    'The most bytes in the head of a response. 10MiB by default.',
  ),
  read_buffer_size: field.size('Has no effect.'),
  write_buffer_size: field.size('Has no effect.'),
  versions: field.list(
    field.choice(['1.1', '2', 'h2c', '3'], 'A version of HTTP.'),
    'The versions to speak; 3 is not built. 1.1 and 2 by default.',
  ),
  local_address: field.string('The address to connect from.'),
});

export type HttpTransportConfig = ConfigOf<typeof schema>;
