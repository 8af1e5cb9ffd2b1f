import type { Metric, MetricOptions, MetricSnapshot } from '../sdk/index.ts';

/** What the series of one metric may take on one thread, in memory and in a scrape together. */
const MOST_BYTES = 16 * 1024 * 1024;
const LONGEST_LABEL = 1024;
/** What a series takes in memory, apart from its labels. */
const SERIES_BYTES = 300;
/** Stands for a label value that is too long, and for all those of a series without room. */
const OTHER = '_other';

/** Valid Unicode, and a copy: a slice of a request would keep the whole request in memory. */
const labelValue = (given: string) =>
  given.length > LONGEST_LABEL ? OTHER : Buffer.from(given).toString();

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
  #bytes = 0;

  constructor(declaration: Declaration) {
    this.declaration = declaration;
  }

  with(...values: string[]): Series {
    const { name, labels = [] } = this.declaration;
    if (values.length !== labels.length) {
      throw new Error(`the metric ${name} has ${labels.length} labels, not ${values.length}`);
    }
    return this.series.get(seriesKey(values)) ?? this.#add(values.map(String).map(labelValue));
  }

  remove(...values: string[]): void {
    const kept = values.map(String).map(labelValue);
    if (this.series.delete(seriesKey(kept))) this.#bytes -= this.#sizeOf(kept);
  }

  #add(wanted: string[]): Series {
    const fits = this.series.has(seriesKey(wanted)) || this.#bytes < MOST_BYTES;
    const values = fits ? wanted : wanted.map(() => OTHER);
    return this.series.getOrInsertComputed(seriesKey(values), () => {
      this.#bytes += this.#sizeOf(values);
      return new Series(values, this.declaration.buckets);
    });
  }

  #sizeOf(values: readonly string[]): number {
    const { name, labels = [], buckets } = this.declaration;
    const line = Buffer.byteLength([name, ...labels, ...values].join('=",'));
    return SERIES_BYTES + line * (buckets ? buckets.length + 3 : 1);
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
      series: [...series.values()].map(({ labels, value, counts }) => ({
        labels,
        value,
        counts: counts?.slice(),
      })),
    }));
  }
}

type SeriesSnapshot = MetricSnapshot['series'][number];

const sum = (a: SeriesSnapshot, b: SeriesSnapshot): SeriesSnapshot => ({
  labels: a.labels,
  value: a.value + b.value,
  counts: a.counts?.map((count, i) => count + (b.counts?.[i] ?? 0)),
});

/** Adds up the shares of several threads. */
export function sumMetrics(shares: readonly MetricSnapshot[]): MetricSnapshot[] {
  const forms = Map.groupBy(shares, (each) =>
    JSON.stringify([each.name, each.labels, each.buckets]),
  );
  return [...forms.values()].flatMap((parts) => {
    const sums = new Map<string, SeriesSnapshot>();
    for (const part of parts) {
      for (const series of part.series) {
        const key = seriesKey(series.labels);
        const earlier = sums.get(key);
        sums.set(key, earlier ? sum(earlier, series) : series);
      }
    }
    return parts.slice(0, 1).map((first) => ({ ...first, series: [...sums.values()] }));
  });
}
