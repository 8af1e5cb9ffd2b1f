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

/** The lines of each series, together. */
function* samples(metric: MetricSnapshot, openMetrics: boolean): Generator<string> {
  const { name, labels = [], buckets = [] } = metric;
  const bounds = [...buckets, Infinity].map((bound) => `le="${boundText(bound, openMetrics)}"`);
  for (const { labels: values, value, counts } of metric.series) {
    const pairs = labels.map((label, i) => `${label}="${escaped(values[i] ?? '')}"`);
    const inner = pairs.sort().join(',');
    const braced = inner && `{${inner}}`;
    if (!counts) {
      yield `${name}${braced} ${numberText(value)}\n`;
      continue;
    }
    const bucket = `${name}_bucket{${inner && `${inner},`}`;
    let total = 0;
    const lines = counts.map((count, index) => `${bucket}${bounds[index]}} ${(total += count)}\n`);
    lines.push(`${name}_sum${braced} ${numberText(value)}\n${name}_count${braced} ${total}\n`);
    yield lines.join('');
  }
}

/** Metrics in Prometheus's text format, or in OpenMetrics, a few lines at a time. */
export function* expose(metrics: readonly MetricSnapshot[], openMetrics: boolean) {
  const present = metrics.filter(({ series }) => series.length > 0);
  const families = [...Map.groupBy(present, ({ name }) => name)].sort(([a], [b]) =>
    a < b ? -1 : 1,
  );
  for (const [name, forms] of families) {
    const { help = '', type } = forms[0] ?? {};
    // OpenMetrics names a counter without its `_total`, and has no counter that lacks one.
    const isCounter = openMetrics && type === 'counter';
    const family = isCounter ? name.replace(/_total$/, '') : name;
    yield `# HELP ${family} ${openMetrics ? escaped(help) : escaped(help).replaceAll('\\"', '"')}\n`;
    yield `# TYPE ${family} ${isCounter && family === name ? 'unknown' : type}\n`;
    for (const form of forms) yield* samples(form, openMetrics);
  }
  if (openMetrics) yield '# EOF\n';
}
