import type { Metrics } from '../../sdk/index.ts';
import { expose } from './exposition.ts';
import { processMetrics } from './process.ts';

/** The metrics of all threads, in OpenMetrics if the Accept header `accept` names that. */
export async function scrape(metrics: Metrics, accept = '') {
  const openMetrics = accept.includes('application/openmetrics-text');
  const all = (await Promise.all([metrics.collect(), processMetrics()])).flat();
  const format = openMetrics
    ? 'application/openmetrics-text; version=1.0.0'
    : 'text/plain; version=0.0.4';
  return { type: `${format}; charset=utf-8`, body: expose(all, openMetrics) };
}
