/** Declares a metric. The same name gives the same metric, over reloads too. */
export interface MetricOptions {
  /** A Prometheus name, such as `myplugin_lookups_total`. */
  readonly name: string;
  readonly help: string;
  /**
   * The names of its labels. Keep their values few: each combination is kept for good. A value of
   * more than 1,024 characters becomes `_other`, and so do all values of a new series once the
   * metric takes 16 MiB on a thread.
   */
  readonly labels?: readonly string[];
}

/** A metric with one series for each combination of label values. */
export interface Metric<Series> {
  /** The series for these values, in the order of `labels`. Keep it to save the lookup. */
  with(...values: string[]): Series;
  /** Drops this thread's share of a series. */
  remove(...values: string[]): void;
}

/** The state of one metric, summed over all threads. */
export interface MetricSnapshot extends MetricOptions {
  readonly type: 'counter' | 'gauge' | 'histogram';
  /** The upper bounds of a histogram's buckets, without the last, infinite one. */
  readonly buckets?: readonly number[];
  readonly series: readonly {
    readonly labels: readonly string[];
    /** The value; for a histogram, the sum of what was observed. */
    readonly value: number;
    /** For a histogram: how many fell in each bucket, the infinite one included. Not cumulative. */
    readonly counts?: readonly number[];
  }[];
}

/** Each thread counts for itself, at the cost of an addition; `collect` sums them. */
export interface Metrics {
  /** A total that only rises. */
  counter(options: MetricOptions): Metric<{ add(amount: number): void }>;
  /** Shares are summed, so `set` a value that all threads know on the main thread only. */
  gauge(options: MetricOptions): Metric<{ add(amount: number): void; set(value: number): void }>;
  /** `buckets` are upper bounds, in rising order. */
  histogram(
    options: MetricOptions & { readonly buckets: readonly number[] },
  ): Metric<{ observe(value: number): void }>;
  /** Runs `update` on this thread before each collection, while this config lives. */
  beforeCollect(update: () => void): void;
  /** All metrics of all threads. */
  collect(): Promise<MetricSnapshot[]>;
}
