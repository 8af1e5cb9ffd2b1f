import { field, tlsConnectionPolicySchema, type ConfigOf } from '../../../sdk/index.ts';
import { errorsSchema } from '../routing/error-routes.ts';

export const metricsSchema = field.object(
  {
    per_host: field.boolean('Adds a `host` label for the hosts that the config names.'),
    observe_catchall_hosts: field.boolean('Labels other hosts too, up to 1,000 for each thread.'),
    otlp: field.boolean('Also pushes all metrics to the collector that the OTEL_* variables name.'),
  },
  'Turns on the HTTP metrics.',
);

const logsSchema = field.object(
  {
    default_logger_name: field.string('The logger below `http.log.access` for other hosts.'),
    logger_names: field.map(
      { anyOf: [{ type: 'string' }, { type: 'array', items: { type: 'string' } }] },
      'By host or wildcard, the loggers below `http.log.access` that get its requests.',
    ),
    skip_hosts: field.strings('Hosts whose requests are not logged.'),
    skip_unmapped_hosts: field.boolean('Logs only the hosts in `logger_names`.'),
    should_log_credentials: field.boolean('Logs cookies and authorization headers unredacted.'),
    trace: field.boolean('Logs each handler that a request reaches, at debug level.'),
  },
  'Turns on access logs.',
);

const automaticHttpsSchema = field.object(
  {
    disable: field.boolean('No certificates and no redirects.'),
    disable_redirects: field.boolean('No redirects from HTTP.'),
    disable_certificates: field.boolean('No certificates are obtained.'),
    skip: field.strings('Names that get neither.'),
    skip_certificates: field.strings('Names that get a redirect but no certificate.'),
    ignore_loaded_certificates: field.boolean('Obtains certificates even where one is loaded.'),
  },
  'Limits automatic HTTPS.',
);

export const serverSchema = field.object({
  listen: field.strings('Network addresses, such as `:443` or `unix//run/site.sock`.'),
  listener_wrappers: field.modules('listeners', 'Wrappers, in order; TLS is first unless listed.'),
  packet_conn_wrappers: field.list(
    { type: 'object' },
    'Not built. A server that has any serves no HTTP/3.',
  ),
  routes: field.routes('The routes. A request that none answers gets an empty 200.'),
  errors: errorsSchema,
  named_routes: field.map(field.route('A route.'), 'Routes for the `invoke` handler.'),

  read_timeout: field.duration('The most time for reading a request body. None by default.'),
  read_header_timeout: field.duration('The most time for reading request headers. 1m by default.'),
  read_idle_timeout: field.duration('How long a request body may stall. No limit by default.'),
  read_min_rate: field.size('Bytes a second that a request body must average.'),
  write_timeout: field.duration('The most time for a response. None by default.'),
  write_idle_timeout: field.duration(
    'How long a client may leave a response unread. No limit by default.',
  ),
  write_min_rate: field.size('Bytes a second at which a client must read, on average.'),
  max_write_chunk: field.size('The most bytes in one write. 256 KiB by default.'),
  idle_timeout: field.duration('How long a connection is kept between requests. 5m by default.'),
  keepalive_interval: field.duration(
    'Between TCP keepalive probes; negative for none. 15s by default.',
  ),
  keepalive_idle: field.duration('Before the first TCP keepalive probe. 15s by default.'),
  keepalive_count: field.integer('Unanswered probes before a connection is dropped. 9 by default.'),
  max_header_bytes: field.size("The most bytes in a request's headers. 1 MiB by default."),
  enable_full_duplex: field.boolean(
    'Reading a body while writing the response is always possible.',
  ),
  expected_underscore_headers: field.strings('Request headers with `_` in their name to keep.'),
  expected_dot_headers: field.strings('Request headers with `.` in their name to keep.'),

  tls_connection_policies: field.list(
    tlsConnectionPolicySchema,
    'For each handshake, the first that matches.',
  ),
  automatic_https: automaticHttpsSchema,
  strict_sni_host: field.boolean('Host must equal the TLS name. On by default with client auth.'),
  allow_0rtt: field.boolean('Gives a warning if true, because early data is never accepted.'),
  protocols: field.strings(
    "`h1`, `h2`, `h2c`, `h3`, or a plugin's engine. `h1` and `h2` by default.",
  ),
  listen_protocols: field.list(
    { type: ['array', 'null'], items: { type: 'string' } },
    'For each address of `listen`, its own `protocols`.',
  ),

  trusted_proxies: field.module('http.ip_sources', 'Peers whose forwarding headers are believed.'),
  client_ip_headers: field.strings("Where they put the client's IP. X-Forwarded-For by default."),
  trusted_proxies_strict: field.integer('Above 0, the client is the last address not trusted.'),
  trusted_proxies_unix: field.boolean('Trusts peers on Unix sockets.'),
  logs: logsSchema,
  metrics: metricsSchema,
});

export type ServerConfig = ConfigOf<typeof serverSchema>;
