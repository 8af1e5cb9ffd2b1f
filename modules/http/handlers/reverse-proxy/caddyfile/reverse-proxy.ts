import {
  expandPrivateRanges,
  messageOf,
  type CaddyfileLine,
  type Subdirectives,
} from '../../../../../sdk/index.ts';
import { parseHeaderOperation } from '../../headers/operations.ts';
import { isResponseHandlerLine, parseResponseHandlers } from '../../intercept/response-handlers.ts';
import { schema, type ProxyConfig } from '../schema.ts';
import { parseUpstream } from './addresses.ts';
import { healthSubdirectives } from './health.ts';

type Reader = (line: CaddyfileLine, config: ProxyConfig) => void;

/** A bare number is nanoseconds, which is how `flush_interval -1` is written. */
const interval =
  (name: 'flush_interval' | 'stream_timeout' | 'stream_close_delay'): Reader =>
  (line, config) =>
    (config[name] = /^-?\d+$/.test(line.peek()?.text ?? '') ? line.integer() : line.duration());

const buffers =
  (name: 'request_buffers' | 'response_buffers' | 'stream_buffer_size'): Reader =>
  (line, config) =>
    (config[name] = line.peek()?.text === 'unlimited' && line.arg() ? -1 : line.size());

const headerChange =
  (side: 'request' | 'response'): Reader =>
  (line, config) =>
    parseHeaderOperation(line, ((config.headers ??= {})[side] ??= {}));

/** A subdirective of Caddy 2.6 and before, which guides still show. */
const outdated =
  (instead: string, read: Reader): Reader =>
  (line, config) => {
    line.warn(`${line.name} is outdated; use "${instead}"`);
    read(line, config);
  };

function limitBuffers(line: CaddyfileLine, config: ProxyConfig): void {
  const size = line.size();
  if (config.request_buffers) config.request_buffers = size;
  if (config.response_buffers) config.response_buffers = size;
}

const subdirectives: Subdirectives<ProxyConfig> = {
  ...healthSubdirectives,
  dynamic: 'dynamic_upstreams',
  lb_policy: 'load_balancing.selection_policy',
  lb_retries: 'load_balancing.retries',
  lb_try_duration: 'load_balancing.try_duration',
  lb_try_interval: 'load_balancing.try_interval',
  lb_retry_match: (line, config) =>
    ((config.load_balancing ??= {}).retry_match ??= []).push(line.moduleMap('http.matchers')),
  flush_interval: interval('flush_interval'),
  stream_timeout: interval('stream_timeout'),
  stream_close_delay: interval('stream_close_delay'),
  request_buffers: buffers('request_buffers'),
  response_buffers: buffers('response_buffers'),
  stream_buffer_size: buffers('stream_buffer_size'),
  buffer_requests: outdated('request_buffers', (_, config) => (config.request_buffers = -1)),
  buffer_responses: outdated('response_buffers', (_, config) => (config.response_buffers = -1)),
  max_buffer_size: outdated('request_buffers" and "response_buffers', limitBuffers),
  trusted_proxies: (line, config) =>
    (config.trusted_proxies ??= []).push(...expandPrivateRanges(line.args(1))),
  header_up: headerChange('request'),
  header_down: headerChange('response'),
  method: 'rewrite.method',
  rewrite: 'rewrite.uri',
};

function addUpstreams(
  line: CaddyfileLine,
  config: ProxyConfig,
  schemes: Set<string>,
  minimum: number,
): void {
  for (const text of line.args(minimum)) {
    try {
      const { scheme, dials } = parseUpstream(text);
      if (scheme) schemes.add(scheme);
      if (schemes.size > 1 || (!scheme && !schemes.has('http') && schemes.size > 0)) {
        throw new Error('all upstreams must have the same scheme');
      }
      (config.upstreams ??= []).push(...dials.map((dial) => ({ dial })));
    } catch (error) {
      throw line.error(messageOf(error));
    }
  }
}

/** Zero means the default, and Caddy's JSON leaves it out. */
function dropZeros(...sections: (object | undefined)[]): void {
  for (const section of sections) {
    for (const [name, value] of Object.entries(section ?? {})) {
      if (section && value === 0) Reflect.deleteProperty(section, name);
    }
  }
}

/** A transport named `http_…` builds on `http`, and takes its options. */
const speaksHttp = (protocol: unknown) => /^http(_|$)/.test(String(protocol));

/** Lets the scheme of the upstreams set up the transport, and leaves a plain HTTP one out. */
function settleTransport(line: CaddyfileLine, config: ProxyConfig, scheme = ''): void {
  const transport = config.transport ?? { protocol: 'http' };
  if (!speaksHttp(transport.protocol)) {
    if (scheme !== 'https') return;
    throw line.error(`the transport ${String(transport.protocol)} cannot serve https:// upstreams`);
  }
  if (scheme === 'http' && transport.tls)
    throw line.error('the upstreams say http://, but the transport uses TLS');
  if (scheme === 'https') transport.tls ??= {};
  if (scheme === 'h2c') transport.versions ??= ['h2c', '2'];
  if (transport.protocol !== 'http' || Object.keys(transport).length > 1)
    config.transport = transport;
  else delete config.transport;
}

/** Reads `reverse_proxy`, or a directive that wraps it and has subdirectives of its `own`. */
export function parseProxy(
  line: CaddyfileLine,
  own: Subdirectives<ProxyConfig> = {},
  config: ProxyConfig = {},
): ProxyConfig {
  const schemes = new Set<string>();
  addUpstreams(line, config, schemes, 0);
  for (const name of ['dynamic', 'lb_policy', 'transport', 'circuit_breaker']) {
    const [, second] = line.block().filter((each) => each.name === name);
    if (second) throw second.error(`${name} is given twice`);
  }
  const aboutResponses = line.block().filter(isResponseHandlerLine);

  const handlers = parseResponseHandlers(aboutResponses);
  if (handlers.length > 0) (config.handle_response ??= []).push(...handlers);
  const alreadyRead = Object.fromEntries(aboutResponses.map(({ name }) => [name, () => undefined]));
  const to: Reader = (each) => addUpstreams(each, config, schemes, 1);
  line.options(schema, { ...subdirectives, ...alreadyRead, to, ...own }, config);
  const { load_balancing, health_checks, transport } = config;
  dropZeros(config, load_balancing, health_checks?.active, health_checks?.passive);
  if (transport?.protocol === 'http') dropZeros(transport, Object(transport.keep_alive));
  settleTransport(line, config, ...schemes);
  return config;
}
