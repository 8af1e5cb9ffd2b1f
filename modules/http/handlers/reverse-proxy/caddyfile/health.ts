import type { CaddyfileLine, Subdirectives } from '../../../../../sdk/index.ts';
import type { ProxyConfig } from '../schema.ts';

/** `404`, or `4xx` as 4. */
function statusOf(line: CaddyfileLine): number {
  const text = line.arg('status');
  if (!/^\d(\d\d|xx)?$/.test(text))
    throw line.error(`expected a status like 200 or 2xx, not "${text}"`);
  return Number(text.replace('xx', ''));
}

const activeOf = (config: ProxyConfig) => ((config.health_checks ??= {}).active ??= {});
const passiveOf = (config: ProxyConfig) => ((config.health_checks ??= {}).passive ??= {});

export const healthSubdirectives: Subdirectives<ProxyConfig> = {
  health_uri: 'health_checks.active.uri',
  health_path: 'health_checks.active.path',
  health_upstream: 'health_checks.active.upstream',
  health_port: 'health_checks.active.port',
  health_method: 'health_checks.active.method',
  health_request_body: 'health_checks.active.body',
  health_interval: 'health_checks.active.interval',
  health_timeout: 'health_checks.active.timeout',
  health_passes: 'health_checks.active.passes',
  health_fails: 'health_checks.active.fails',
  health_body: 'health_checks.active.expect_body',
  health_follow_redirects: 'health_checks.active.follow_redirects',
  health_status: (line, config) => (activeOf(config).expect_status = statusOf(line)),
  health_headers(line, config) {
    const headers = (activeOf(config).headers ??= {});
    for (const row of line.block()) {
      (headers[row.name] ??= []).push(...(row.remaining > 0 ? row.args() : ['']));
    }
  },
  fail_duration: 'health_checks.passive.fail_duration',
  max_fails: 'health_checks.passive.max_fails',
  unhealthy_latency: 'health_checks.passive.unhealthy_latency',
  unhealthy_request_count: 'health_checks.passive.unhealthy_request_count',
  unhealthy_status(line, config) {
    do (passiveOf(config).unhealthy_status ??= []).push(statusOf(line));
    while (line.remaining > 0);
  },
};
