// The two apps that send to an OpenTelemetry collector. Other modules load them, the OTEL_*
// variables configure them, and OpenTelemetry's packages are imported only when one is provisioned.
import { defineModule, field } from '../../../sdk/index.ts';

export default [
  defineModule({
    id: 'otlp_traces',
    description: 'Sends the spans of the `tracing` handler, which loads it, to a collector.',
    schema: field.object({}),
    provision: async (_, ctx) => (await import('./traces.ts')).provisionTraces(ctx),
  }),
  defineModule({
    id: 'otlp_metrics',
    description: 'Pushes all metrics to a collector. The option `otlp` of `metrics` loads it.',
    schema: field.object({}),
    provision: async (_, ctx) =>
      ctx.thread.isMain ? (await import('./metrics.ts')).provisionMetrics(ctx) : {},
  }),
];
