import { field, type ModuleConfig, type SourcePosition } from '../../../../sdk/index.ts';
import type { Line } from '../reading/line.ts';
import { duration, flag, obsolete, set, text, words, type Readers } from '../reading/readers.ts';
import { readProtocols } from './listeners.ts';

/** One `servers` block. */
interface ServerOptions {
  /** How many blocks come before it. */
  readonly number: number;
  readonly source: SourcePosition;
  /** The listener that it is for, or empty for all. */
  readonly address: string;
  readonly config: ServerSettings;
}

/** A server's JSON, and what belongs elsewhere. */
interface ServerSettings extends ModuleConfig {
  name?: string;
  metrics?: ModuleConfig;
  logs?: ModuleConfig;
}

export const metricsSchema = field.object({
  per_host: field.boolean(''),
  observe_catchall_hosts: field.boolean(''),
  otlp: field.boolean(''),
});

type Reader = Readers<ServerSettings>[string];

const modules = (key: string, namespace: string) =>
  set(key, (line) => line.block().map((each) => each.module(namespace, each.name)));

const stall =
  (side: 'read' | 'write'): Reader =>
  (line, config) => {
    config[`${side}_idle_timeout`] = line.duration() || undefined;
    if (line.remaining > 0) config[`${side}_min_rate`] = line.integer() || undefined;
  };

const strictSniHost: Reader = (line, config) => {
  config.strict_sni_host = line.remaining === 0 || line.choice(['on', 'insecure_off']) === 'on';
};

const timeouts: Readers<ServerSettings> = {
  read_body: duration('read_timeout'),
  read_body_idle: stall('read'),
  read_header: duration('read_header_timeout'),
  write: duration('write_timeout'),
  write_idle: stall('write'),
  write_max_chunk: set('max_write_chunk', (line) => line.size()),
  idle: duration('idle_timeout'),
};

const readers: Readers<ServerSettings> = {
  name: text('name'),
  listener_wrappers: modules('listener_wrappers', 'listeners'),
  packet_conn_wrappers: modules('packet_conn_wrappers', 'packetconns'),
  timeouts: (line, config) => line.fill(config, timeouts),
  keepalive_interval: duration('keepalive_interval'),
  keepalive_idle: duration('keepalive_idle'),
  keepalive_count: set('keepalive_count', (line) => line.integer()),
  max_header_size: set('max_header_bytes', (line) => line.size()),
  enable_full_duplex: flag('enable_full_duplex'),
  expected_underscore_headers: words('expected_underscore_headers'),
  expected_dot_headers: words('expected_dot_headers'),
  protocols: set('protocols', readProtocols),
  strict_sni_host: strictSniHost,
  protocol(line, config) {
    line.warn('the protocol block is deprecated; use protocols and strict_sni_host');
    line.fill(config, {
      allow_h2c: set('protocols', () => ['h1', 'h2', 'h2c']),
      experimental_http3: obsolete('list h3 in the protocols of servers'),
      strict_sni_host: strictSniHost,
    });
  },
  '0rtt': (line, config) => (config.allow_0rtt = line.choice(['off']) !== 'off'),
  trusted_proxies: set('trusted_proxies', (line) => line.module('http.ip_sources')),
  trusted_proxies_strict: set('trusted_proxies_strict', () => 1),
  trusted_proxies_unix: flag('trusted_proxies_unix'),
  client_ip_headers(line, config) {
    const headers = [config.client_ip_headers ?? [], line.args(1)].flat();
    if (new Set(headers).size < headers.length) throw line.error('a header is listed twice');
    config.client_ip_headers = headers;
  },
  log_credentials: (_, config) => (config.logs = { ...config.logs, should_log_credentials: true }),
  trace: (_, config) => (config.logs = { ...config.logs, trace: true }),
  metrics(line, config) {
    line.warn('metrics is now a global option; move it out of servers');
    config.metrics = line.options(metricsSchema);
  },
};

/** The `servers` blocks of a Caddyfile. */
export class ServerBlocks {
  readonly byAddress = new Map<string, ServerOptions>();
  readonly byName = new Map<string, ServerOptions>();

  /** Reads `servers [<listener>] { … }`. */
  read(line: Line): void {
    const address = line.optionalArg() ?? '';
    if (this.byAddress.has(address)) {
      throw line.error(`there are two servers blocks for ${address || 'all listeners'}`);
    }
    const config = line.fill<ServerSettings>({}, readers);
    const block = { source: line.source, number: this.byAddress.size, address, config };
    this.byAddress.set(address, block);
    if (!config.name) return;
    if (!address) {
      throw line.error('a name is for one server', 'give its listener, as in "servers :443"');
    }
    if (this.byName.has(config.name)) throw line.error(`two servers are named "${config.name}"`);
    this.byName.set(config.name, block);
  }

  /** The one block that applies to a server: that of its longest listener, or else the general one. */
  for(listeners: readonly string[]): ServerOptions | undefined {
    return [...listeners, '']
      .flatMap((address) => this.byAddress.get(address) ?? [])
      .sort((a, b) => b.address.length - a.address.length || a.number - b.number)[0];
  }
}
