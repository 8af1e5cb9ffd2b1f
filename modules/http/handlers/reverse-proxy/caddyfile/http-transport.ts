import {
  tlsClientSubdirectives,
  type CaddyfileLine,
  type Subdirectives,
} from '../../../../../sdk/index.ts';
import { schema, type HttpTransportConfig as Config } from '../transports/http/schema.ts';

const subdirectives: Subdirectives<Config> = {
  read_buffer: 'read_buffer_size',
  write_buffer: 'write_buffer_size',
  max_response_header: 'max_response_header_size',
  resolvers: 'resolver.addresses',
  ...tlsClientSubdirectives,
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
