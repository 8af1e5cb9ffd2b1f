import { Readable } from 'node:stream';
import { shareThread, type Context, type Metrics, type MetricSnapshot } from '../../sdk/index.ts';
import { expose } from './exposition.ts';
import { processMetrics } from './process.ts';

/** How much of a scrape is written at a time. */
const SLICE_LENGTH = 32 * 1024;
/** A scrape holds the numbers that it sends, which can be megabytes, until its reader has them. */
const MOST_SNAPSHOTS = 4;
/** After this long, a reader is cut off when its place is needed. */
const SLOW_READER_MS = 10_000;

interface Snapshot {
  readonly metrics: readonly MetricSnapshot[];
  readonly takenAt: number;
  readonly readers: Set<Readable>;
}

function nextSlice(lines: Iterator<string>): string {
  let slice = '';
  while (slice.length < SLICE_LENGTH) {
    const { done, value } = lines.next();
    if (done) break;
    slice += value;
  }
  return slice;
}

async function* slices(first: string, lines: Iterator<string>) {
  for (let slice = first; slice !== ''; slice = nextSlice(lines)) {
    yield slice;
    await shareThread();
  }
}

/** The scrapes of one thread. Those that arrive together share one collection. */
export class Scrapes {
  readonly #beingSent = new Set<Snapshot>();
  #collecting: Promise<unknown> | undefined;
  #next: Promise<Snapshot> | undefined;

  static #create = () => new Scrapes();
  static of = (ctx: Context) => ctx.pool('scrapes', Scrapes.#create);

  /** The metrics of all threads, in OpenMetrics if the Accept header `accept` names that. */
  async answer(metrics: Metrics, accept = ''): Promise<{ type: string; body: string | Readable }> {
    const openMetrics = accept.includes('application/openmetrics-text');
    const format = openMetrics
      ? 'application/openmetrics-text; version=1.0.0'
      : 'text/plain; version=0.0.4';
    const type = `${format}; charset=utf-8`;
    const snapshot = await (this.#next ??= this.#take(metrics));
    const lines = expose(snapshot.metrics, openMetrics);
    const first = nextSlice(lines);
    if (first.length < SLICE_LENGTH) return { type, body: first };

    const body = Readable.from(slices(first, lines), { highWaterMark: 0 });
    this.#beingSent.add(snapshot);
    snapshot.readers.add(body);
    body.once('close', () => {
      snapshot.readers.delete(body);
      if (snapshot.readers.size === 0) this.#beingSent.delete(snapshot);
    });
    return { type, body };
  }

  async #take(metrics: Metrics): Promise<Snapshot> {
    // A collection that is under way may lack what happened just before this scrape.
    await this.#collecting;
    this.#next = undefined;
    const [oldest, ...newer] = this.#beingSent;
    const newest = newer.at(-1);
    if (oldest && newest && this.#beingSent.size >= MOST_SNAPSHOTS) {
      if (performance.now() - oldest.takenAt < SLOW_READER_MS) return newest;
      for (const reader of oldest.readers) reader.destroy();
      this.#beingSent.delete(oldest);
    }
    const parts = Promise.all([metrics.collect(), processMetrics()]);
    this.#collecting = parts.then(
      () => undefined,
      () => undefined,
    );
    return { metrics: (await parts).flat(), takenAt: performance.now(), readers: new Set() };
  }
}
