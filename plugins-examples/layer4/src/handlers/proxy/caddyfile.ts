import { tlsClientSubdirectives, type CaddyfileLine } from 'tsddy/sdk';
import { schema, upstreamSchema, type ProxyConfig } from './schema.ts';

function readUpstream(line: CaddyfileLine, config: ProxyConfig): void {
  const subdirectives = { ...tlsClientSubdirectives, local_addr: 'local_address' };
  const upstream = line.options(upstreamSchema, subdirectives, { dial: line.args() });
  if (!upstream.dial?.length) throw line.error('upstream needs an address');
  (config.upstreams ??= []).push(upstream);
}

export function readProxy(line: CaddyfileLine): ProxyConfig {
  const upstreams = line.args().map((address) => ({ dial: [address] }));
  const config = line.options(
    schema,
    {
      upstream: readUpstream,
      health_interval: 'health_checks.active.interval',
      health_port: 'health_checks.active.port',
      health_timeout: 'health_checks.active.timeout',
      health_fall: 'health_checks.active.fall',
      health_rise: 'health_checks.active.rise',
      close_if_unhealthy: 'health_checks.active.close_if_unhealthy',
      fail_duration: 'health_checks.passive.fail_duration',
      max_fails: 'health_checks.passive.max_fails',
      unhealthy_connection_count: 'health_checks.passive.unhealthy_connection_count',
      lb_policy: 'load_balancing.selection',
      lb_try_duration: 'load_balancing.try_duration',
      lb_try_interval: 'load_balancing.try_interval',
    },
    { upstreams },
  );
  if (!config.upstreams?.length) throw line.error('proxy needs at least one upstream');
  return config;
}
