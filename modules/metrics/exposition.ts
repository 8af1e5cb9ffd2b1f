import type { MetricSnapshot } from '../../sdk/index.ts';

const escaped = (text: string) =>
  text.replace(/[\\"\n]/g, (each) => JSON.stringify(each).slice(1, -1));

function numberText(value: number): string {
  if (Math.abs(value) === Infinity) return value > 0 ? '+Inf' : '-Inf';
  return String(value);
}

/** As Go writes a bound, since queries select buckets by this text. */
function boundText(bound: number, openMetrics: boolean): string {
  const large = Number.isFinite(bound) && Math.abs(bound) >= 1e6;
  if (large) return bound.toExponential().replace(/e\+(\d)$/, 'e+0$1');
  return numberText(bound) + (openMetrics && Number.isInteger(bound) ? '.0' : '');
}

function* samples(metric: MetricSnapshot, name: string, openMetrics: boolean): Generator<string> {
  const sample = (suffix: string, labels: string[], value: number) =>
    `${name}${suffix}${labels.length > 0 ? `{${labels.join(',')}}` : ''} ${numberText(value)}`;
  for (const { labels: values, value, counts } of metric.series) {
    const pairs = (metric.labels ?? []).map((label, i) => `${label}="${escaped(values[i] ?? '')}"`);
    const labels = pairs.sort();
    if (!counts) {
      yield sample('', labels, value);
      continue;
    }
    let total = 0;
    for (const [index, count] of counts.entries()) {
      const bound = boundText(metric.buckets?.[index] ?? Infinity, openMetrics);
      yield sample('_bucket', [...labels, `le="${bound}"`], (total += count));
    }
    yield sample('_sum', labels, value);
    yield sample('_count', labels, total);
  }
}

/** Metrics in Prometheus's text format, or in OpenMetrics. */
export function expose(metrics: readonly MetricSnapshot[], openMetrics: boolean): string {
  const present = metrics.filter(({ series }) => series.length > 0);
  const families = [...Map.groupBy(present, ({ name }) => name)].sort(([a], [b]) =>
    a < b ? -1 : 1,
  );
  const lines = families.flatMap(([name, forms]) => {
    const { help = '', type } = forms[0] ?? {};
    // OpenMetrics names a counter without its `_total`, and has no counter that lacks one.
    const isCounter = openMetrics && type === 'counter';
    const family = isCounter ? name.replace(/_total$/, '') : name;
    return [
      `# HELP ${family} ${openMetrics ? escaped(help) : escaped(help).replaceAll('\\"', '"')}`,
      `# TYPE ${family} ${isCounter && family === name ? 'unknown' : type}`,
      ...forms.flatMap((form) => [...samples(form, name, openMetrics)]),
    ];
  });
  return [...lines, ...(openMetrics ? ['# EOF'] : []), ''].join('\n');
}
