// Pushes what a scrape would give. The main thread collects the sum of all threads and sends it.
import { ValueType, type HrTime } from '@opentelemetry/api';
import { millisToHrTime } from '@opentelemetry/core';
import { JsonMetricsSerializer, ProtobufMetricsSerializer } from '@opentelemetry/otlp-transformer';
import { AggregationTemporality, DataPointType, type MetricData } from '@opentelemetry/sdk-metrics';
import type { Context, Lifecycle, MetricSnapshot } from '../../../sdk/index.ts';
import { processMetrics } from '../process.ts';
import { environmentOf } from './environment.ts';
import { destinationOf, Exporter } from './exporter.ts';

/** Keeps a request within what collectors take, and its encoding short. */
const POINTS_PER_REQUEST = 1000;

function convert(metric: MetricSnapshot, startTime: HrTime, endTime: HrTime): MetricData {
  const { name, help, type, labels = [], buckets = [], series } = metric;
  const head = {
    descriptor: { name, description: help, unit: '', valueType: ValueType.DOUBLE },
    aggregationTemporality: AggregationTemporality.CUMULATIVE,
  };
  const points = <T>(valueOf: (each: (typeof series)[number]) => T) =>
    series.map((each) => ({
      startTime,
      endTime,
      attributes: Object.fromEntries(labels.map((label, i) => [label, each.labels[i]])),
      value: valueOf(each),
    }));
  if (type === 'histogram') {
    const dataPoints = points(({ value, counts = [] }) => ({
      sum: value,
      count: counts.reduce((a, b) => a + b, 0),
      buckets: { boundaries: [...buckets], counts: [...counts] },
    }));
    return { ...head, dataPointType: DataPointType.HISTOGRAM, dataPoints };
  }
  const dataPoints = points(({ value }) => value);
  return type === 'counter'
    ? { ...head, dataPointType: DataPointType.SUM, isMonotonic: true, dataPoints }
    : { ...head, dataPointType: DataPointType.GAUGE, dataPoints };
}

/** Divides the metrics that have series among requests. */
export function* divide(metrics: readonly MetricSnapshot[], most = POINTS_PER_REQUEST) {
  let request = { metrics: [] as MetricSnapshot[], count: 0 };
  for (const metric of metrics) {
    for (let from = 0; from < metric.series.length;) {
      const series = metric.series.slice(from, from + most - request.count);
      request.metrics.push({ ...metric, series });
      request.count += series.length;
      from += series.length;
      if (request.count < most) continue;
      yield request;
      request = { metrics: [], count: 0 };
    }
  }
  if (request.count > 0) yield request;
}

/** Call it on the main thread only. */
export async function provisionMetrics(ctx: Context): Promise<Lifecycle> {
  const env = environmentOf(ctx);
  const destination = env && destinationOf(env, 'metrics');
  if (!env || !destination) return {};
  env.choice('EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE', ['cumulative']);
  env.choice('EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION', ['explicit_bucket_histogram']);
  const interval = env.milliseconds('METRIC_EXPORT_INTERVAL', 60_000);
  const timeout = env.milliseconds('METRIC_EXPORT_TIMEOUT', 30_000);
  const scope = { name: 'tsddy', version: ctx.host.build.version };
  const resource = env.resource(scope.version);
  const serializer = destination.isJson ? JsonMetricsSerializer : ProtobufMetricsSerializer;
  const exporter = await Exporter.create(ctx, env, destination, (answer) => {
    const { rejectedDataPoints = 0, errorMessage } =
      serializer.deserializeResponse(answer).partialSuccess ?? {};
    return { count: Number(rejectedDataPoints), message: errorMessage };
  });
  // Metrics last over reloads, so they count from the start of the process.
  const since = millisToHrTime(performance.timeOrigin);

  async function push(): Promise<void> {
    const all = (await Promise.all([ctx.metrics.collect(), processMetrics()])).flat();
    const now = millisToHrTime(Date.now());
    for (const { metrics, count } of divide(all)) {
      const scopeMetrics = [{ scope, metrics: metrics.map((each) => convert(each, since, now)) }];
      const body = serializer.serializeRequest({ resource, scopeMetrics });
      // The next push has newer numbers for all of them.
      if (body && (await exporter.export(body, count, timeout)) === count) return;
    }
  }

  let timer: NodeJS.Timeout | undefined;
  let pushing: Promise<void> | undefined;
  const pushUnlessBusy = () =>
    (pushing ??= push()
      .catch((error: unknown) => exporter.complain(error))
      .finally(() => (pushing = undefined)));
  return {
    activate: () => void (timer = setInterval(pushUnlessBusy, interval).unref()),
    stop: () => clearInterval(timer),
    // A config that never served has nothing to tell.
    cleanup: () => exporter.close(timer && Promise.resolve(pushing).then(pushUnlessBusy)),
  };
}
