import { parseDuration, type Context, type UpstreamOutcome } from '../../../../../sdk/index.ts';
import type { PassiveConfig } from './schema.ts';

/** Whether a status is `code`, or starts with it. */
export const statusFits = (status: number, code: number): boolean =>
  status === code || Math.floor(status / 100) === code;

/** How proxied requests count against an upstream. */
export interface PassiveChecks {
  /** Milliseconds that a failure is remembered; 0 if none is. */
  readonly failDuration: number;
  readonly mostFails: number;
  readonly mostRequests: number;
  isFailure(outcome: UpstreamOutcome): boolean;
}

export function passiveChecks(ctx: Context, config: PassiveConfig = {}): PassiveChecks {
  const { max_fails, unhealthy_status = [], unhealthy_latency } = config;
  const failDuration = parseDuration(config.fail_duration);
  const slow = parseDuration(unhealthy_latency, Infinity);
  if (failDuration <= 0 && (max_fails || unhealthy_status.length > 0 || unhealthy_latency)) {
    ctx.warn('failures are not counted until fail_duration is set', 'health_checks', 'passive');
  }
  return {
    failDuration,
    mostFails: max_fails || 1,
    mostRequests: config.unhealthy_request_count ?? 0,
    isFailure: ({ status, latency }) =>
      failDuration > 0 &&
      (!status || latency >= slow || unhealthy_status.some((code) => statusFits(status, code))),
  };
}
