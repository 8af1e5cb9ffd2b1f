import type { Context, Metric } from '../../sdk/index.ts';
import type { Managed } from './automation/managed.ts';
import type { Certificate } from './certificate.ts';
import type { Keeper } from './keeper.ts';

/** Where one name's certificate stands. Times are in ISO 8601, and null is "none". */
export interface CertificateStatus {
  readonly name: string;
  readonly source: 'managed' | 'on_demand' | 'loaded';
  /** The issuer's storage key; for a loaded certificate, the common name of its CA. */
  readonly issuer: string | null;
  readonly serial: string | null;
  readonly expires: string | null;
  readonly next_attempt: string | null;
  readonly failures: number;
  readonly last_error: string | null;
}

const iso = (time: number) => new Date(time).toISOString();

const factsOf = (certificate: Certificate | undefined) => ({
  serial: certificate?.serial ?? null,
  expires: certificate ? iso(certificate.notAfter) : null,
});

export function statusOf({
  name,
  policy,
  held,
  orderAt,
  failures,
  lastError,
}: Managed): CertificateStatus {
  return {
    name,
    source: policy.onDemand ? 'on_demand' : 'managed',
    issuer: held?.issuer ?? null,
    ...factsOf(held?.certificate),
    next_attempt: iso(Math.max(orderAt, Date.now())),
    failures,
    last_error: lastError ?? null,
  };
}

export function allStatuses({ fleet, loaded }: Keeper): CertificateStatus[] {
  const supplied = loaded.all.flatMap((certificate) => {
    const rest = {
      issuer: certificate.issuerName ?? null,
      ...factsOf(certificate),
      next_attempt: null,
      failures: 0,
      last_error: null,
    };
    return certificate.names.map((name) => ({ name, source: 'loaded' as const, ...rest }));
  });
  return [...fleet.members.map(statusOf), ...supplied].sort((a, b) => (a.name < b.name ? -1 : 1));
}

type Gauge = Metric<{ set(value: number): void }>;

const LONGEST_ERROR_LABEL = 200;

export function reportMetrics(ctx: Context, keeper: Keeper): void {
  const gauge = (name: string, help: string, ...more: string[]) =>
    ctx.metrics.gauge({
      name: `tsddy_tls_certificate_${name}`,
      help,
      labels: ['name', 'issuer', ...more],
    });
  const expiry = gauge('expiry_timestamp_seconds', 'When the certificate expires.');
  const attempt = gauge('next_attempt_timestamp_seconds', 'When it will next be ordered.');
  const failed = gauge(
    'failures',
    'Attempts in a row that have failed, with the last error.',
    'error',
  );
  // Names and errors come and go, so each collection starts afresh.
  const reported = ctx.pool('tls metric series', (): [Gauge, string[]][] => []);
  function report(metric: Gauge, value: number, ...labels: string[]): void {
    metric.with(...labels).set(value);
    reported.push([metric, labels]);
  }
  ctx.metrics.beforeCollect(() => {
    for (const [metric, labels] of reported.splice(0)) metric.remove(...labels);
    for (const status of allStatuses(keeper)) {
      const labels = [status.name, status.issuer ?? ''];
      if (status.expires) report(expiry, Date.parse(status.expires) / 1000, ...labels);
      if (!status.next_attempt) continue;
      report(attempt, Date.parse(status.next_attempt) / 1000, ...labels);
      report(
        failed,
        status.failures,
        ...labels,
        status.last_error?.slice(0, LONGEST_ERROR_LABEL) ?? '',
      );
    }
  });
}
