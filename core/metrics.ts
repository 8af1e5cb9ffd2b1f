import type { Metric, MetricOptions, MetricSnapshot } from '../sdk/index.ts';

class Series {
  readonly labels: readonly string[];
  readonly counts: number[] | undefined;
  readonly #buckets: readonly number[];
  value = 0;

  constructor(labels: readonly string[], buckets?: readonly number[]) {
    this.labels = labels;
    this.#buckets = buckets ?? [];
    this.counts = buckets && Array.from({ length: buckets.length + 1 }, () => 0);
  }

  add(amount: number): void {
    this.value += amount;
  }

  set(value: number): void {
    this.value = value;
  }

  observe(value: number): void {
    let bucket = 0;
    while (value > (this.#buckets[bucket] ?? Infinity)) bucket++;
    if (this.counts) this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.value += value;
  }
}

type Declaration = Omit<MetricSnapshot, 'series'>;

const seriesKey = (labels: readonly string[]) => labels.join('\0');

class LocalMetric implements Metric<Series> {
  readonly declaration: Declaration;
  readonly series = new Map<string, Series>();

  constructor(declaration: Declaration) {
    this.declaration = declaration;
  }

  with(...values: string[]): Series {
    const { name, labels = [], buckets } = this.declaration;
    if (values.length !== labels.length) {
      throw new Error(`the metric ${name} has ${labels.length} labels, not ${values.length}`);
    }
    return this.series.getOrInsertComputed(seriesKey(values), () => new Series(values, buckets));
  }

  remove(...values: string[]): void {
    this.series.delete(seriesKey(values));
  }
}

/** One thread's share of all metrics. */
export class MetricStore {
  readonly #metrics = new Map<string, LocalMetric>();

  declare(type: Declaration['type'], options: MetricOptions & Pick<Declaration, 'buckets'>) {
    const { name, help, labels = [], buckets } = options;
    const bad = [name, ...labels].find((each) => !/^[a-z_:][\w:]*$/i.test(each));
    if (bad !== undefined) throw new Error(`"${bad}" cannot be the name of a metric or a label`);
    const declaration = { type, name, help, labels, buckets };
    const metric = this.#metrics.get(name);
    const shape = (each: Declaration) => JSON.stringify([each.type, each.labels, each.buckets]);
    // A reload may give a metric other labels. Both forms are then kept, as series of one name.
    const key =
      !metric || shape(metric.declaration) === shape(declaration) ? '' : shape(declaration);
    return this.#metrics.getOrInsertComputed(name + key, () => new LocalMetric(declaration));
  }

  snapshot(): MetricSnapshot[] {
    return [...this.#metrics.values()].map(({ declaration, series }) => ({
      ...declaration,
      series: [...series.values()].map(({ labels, value, counts }) => ({ labels, value, counts })),
    }));
  }
}

/** Adds up the shares of several threads. */
export function sumMetrics(shares: readonly MetricSnapshot[]): MetricSnapshot[] {
  const forms = Map.groupBy(shares, (each) =>
    JSON.stringify([each.name, each.labels, each.buckets]),
  );
  return [...forms.values()].flatMap((parts) => {
    const all = parts.flatMap((part) => part.series);
    const series = [...Map.groupBy(all, (each) => seriesKey(each.labels)).values()].map((same) =>
      same.reduce((a, b) => ({
        labels: a.labels,
        value: a.value + b.value,
        counts: a.counts?.map((count, i) => count + (b.counts?.[i] ?? 0)),
      })),
    );
    return parts.slice(0, 1).map((first) => ({ ...first, series }));
  });
}
