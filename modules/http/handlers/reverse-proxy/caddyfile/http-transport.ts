import type { CaddyfileLine, Subdirectives } from '../../../../../sdk/index.ts';
import { schema, type HttpTransportConfig as Config } from '../transports/http/schema.ts';

const tlsOf = (config: Config) => (config.tls ??= {});

function clientAuth(line: CaddyfileLine, config: Config): void {
  const first = line.arg('name or certificate file');
  const key = line.optionalArg();
  if (key === undefined) tlsOf(config).client_certificate_automate = first;
  else
    Object.assign(tlsOf(config), {
      client_certificate_file: first,
      client_certificate_key_file: key,
    });
}

const subdirectives: Subdirectives<Config> = {
  read_buffer: 'read_buffer_size',
  write_buffer: 'write_buffer_size',
  max_response_header: 'max_response_header_size',
  resolvers: 'resolver.addresses',
  tls: (_, config) => void tlsOf(config),
  tls_client_auth: clientAuth,
  tls_curves: 'tls.curves',
  tls_except_ports: 'tls.except_ports',
  tls_insecure_skip_verify: 'tls.insecure_skip_verify',
  tls_renegotiation: 'tls.renegotiation',
  tls_server_name: 'tls.server_name',
  tls_timeout: 'tls.handshake_timeout',
  tls_trust_pool: 'tls.ca',
  tls_trusted_ca_certs(line, config) {
    line.warn('tls_trusted_ca_certs is outdated; use "tls_trust_pool file"');
    tlsOf(config).root_ca_pem_files = line.args(1);
  },
  keepalive(line, config) {
    const isOff = line.peek()?.text === 'off' && line.arg() !== '';
    config.keep_alive = {
      ...config.keep_alive,
      ...(isOff ? { enabled: false } : { idle_timeout: line.duration() }),
    };
  },
  keepalive_interval: 'keep_alive.probe_interval',
  keepalive_idle_conns: 'keep_alive.max_idle_conns',
  keepalive_idle_conns_per_host: 'keep_alive.max_idle_conns_per_host',
  compression(line, config) {
    const word = line.optionalArg() ?? 'on';
    if (word === 'off') config.compression = false;
    else if (word !== 'on') throw line.error(`compression is on or off, not "${word}"`);
  },
  forward_proxy_url(line, config) {
    line.warn('forward_proxy_url is outdated; use "network_proxy url"');
    config.network_proxy = { from: 'url', url: line.arg('URL') };
  },
};

export function parseHttpTransport(line: CaddyfileLine): Config {
  const config = line.options(schema, subdirectives);
  if (config.tls?.ca && config.tls.root_ca_pem_files) {
    throw line.error('use tls_trust_pool or tls_trusted_ca_certs, not both');
  }
  return config;
}
