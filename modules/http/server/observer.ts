import type { Context } from '../../../sdk/index.ts';
import type { Request } from '../request/request.ts';
import type { ServerPlan } from './auto-https.ts';
import { requestMetrics, type MetricsConfig } from './request-metrics.ts';

/** What follows each request from handler to handler, if metrics or `logs.trace` ask for that. */
export function observerOf(ctx: Context, plan: ServerPlan, ofApp: MetricsConfig | undefined) {
  const { name, config, routes } = plan;
  const metrics = (ofApp ?? config.metrics) && { ...config.metrics, ...ofApp };
  const count =
    metrics &&
    requestMetrics(
      ctx,
      name,
      metrics,
      routes.flatMap((route) => route.hosts),
    );
  const trace = config.logs?.trace ? ctx.log.named('log.trace') : undefined;
  if (!count && !trace) return undefined;
  return (observed: Request): void => {
    const reach = count?.(observed);
    observed.exchange.tracer = (step, request, response, next) => {
      reach?.(step);
      trace?.debug(step.name, { path: `/${step.path().join('/')}`, uri: request.uri });
      return step.handler.handle(request, response, next);
    };
  };
}
