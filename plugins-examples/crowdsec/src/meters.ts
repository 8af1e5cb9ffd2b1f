import type { Metrics } from 'tsddy/sdk';
import type { Decision, Family, Table } from './table.ts';

export type Meters = ReturnType<typeof declareMeters>;

/** The metrics of `enable_caddy_metrics`, under the names that existing dashboards know. */
export function declareMeters(metrics: Metrics) {
  const counter = (name: string, help: string, ...labels: string[]) =>
    metrics.counter({ name: `crowdsec_${name}`, help, labels });
  const checked = counter(
    'requests_processed_per_module',
    'Requests and connections that were checked.',
    'module',
    'ip_type',
  );
  const processed = counter('requests_processed', 'Checks by all modules together.', 'ip_type');
  const blocked = counter(
    'requests_blocked',
    'Requests and connections that were refused.',
    'origin',
    'remediation',
    'ip_type',
  );
  const active = metrics.gauge({
    name: 'crowdsec_decisions_active',
    help: 'Decisions that are held in memory.',
    labels: ['origin', 'ip_type'],
  });
  const origins = new Set<string>();

  return {
    apiCalls: counter('bouncer_lapi_requests_total', 'Calls to the Local API.', 'mode'),
    apiFailures: counter('bouncer_lapi_requests_failures_total', 'Failed calls to it.', 'mode'),
    appsecCalls: counter('appsec_lapi_requests_total', 'Calls to AppSec.').with(),
    appsecFailures: counter('appsec_lapi_requests_failures_total', 'Failed calls to it.').with(),

    countCheck(module: string, family: Family, refusal?: Pick<Decision, 'origin' | 'type'>): void {
      processed.with(family).add(1);
      checked.with(module, family).add(1);
      if (refusal) blocked.with(refusal.origin, refusal.type, family).add(1);
    },

    showDecisions(table: Table | undefined): void {
      for (const family of ['ipv4', 'ipv6'] as const) {
        for (const { origin } of table?.kinds ?? []) origins.add(origin);
        for (const origin of origins) active.with(origin, family).set(0);
        table?.kinds.forEach(({ origin }, kind) =>
          active.with(origin, family).add(table.counts[family][kind] ?? 0),
        );
      }
    },
  };
}
