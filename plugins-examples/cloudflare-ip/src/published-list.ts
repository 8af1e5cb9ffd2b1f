import { IpRanges, storageSegment, type Logger, type Storage } from 'tsddy/sdk';
import { httpClient } from 'tsddy/sdk/net';

interface Refresh {
  readonly interval: number;
  readonly timeout: number;
  readonly storage: Storage;
}

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 300_000;

const client = httpClient({ redirects: 3, maxBytes: 64 * 1024 });

/** Throws unless the text is a list of ranges: an error page must never decide who is trusted. */
function rangesOf(text: string): string[] {
  const ranges = text.match(/\S+/g) ?? [];
  if (ranges.length === 0) throw new Error('the list is empty');
  for (const range of ranges) {
    const bits = /^[\da-f.:]+\/(\d+)$/i.exec(range)?.[1];
    if (!bits) throw new Error(`"${range.slice(0, 50)}" is not a CIDR range`);
    if (Number(bits) < (range.includes(':') ? 16 : 8)) throw new Error(`${range} is too wide`);
  }
  new IpRanges(ranges);
  return ranges;
}

/** The last good list, which is kept in storage for a start while Cloudflare cannot be reached. */
export class PublishedList {
  ranges: readonly string[] = [];
  readonly #url: string;
  readonly #key: string;
  readonly #log: Logger;
  readonly #closed = new AbortController();
  #triedAt = -Infinity;
  #failures = 0;
  #refreshing: Promise<void> | undefined;

  constructor(url: string, log: Logger) {
    this.#url = url;
    this.#key = `ip_sources/cloudflare/${storageSegment(new URL(url).host)}.txt`;
    this.#log = log;
  }

  get isUntouched(): boolean {
    return this.#triedAt === -Infinity && !this.#refreshing;
  }

  /** The milliseconds until the next try, which comes sooner after a failure. */
  timeLeft(interval: number): number {
    const retry = Math.min(FIRST_RETRY_MS * 2 ** (this.#failures - 1), LONGEST_RETRY_MS);
    const pause = this.#failures > 0 ? Math.min(retry, interval) : interval;
    return Math.max(0, this.#triedAt + pause - performance.now());
  }

  /** Never rejects. Callers that come together share one fetch. */
  async refreshIfDue(how: Refresh): Promise<void> {
    if (this.timeLeft(how.interval) > 0) return;
    await (this.#refreshing ??= this.#refresh(how).finally(() => {
      [this.#refreshing, this.#triedAt] = [undefined, performance.now()];
    }));
  }

  close(): void {
    this.#closed.abort();
  }

  async #refresh({ timeout, storage }: Refresh): Promise<void> {
    if (this.ranges.length === 0) await this.#recall(storage);
    try {
      const lists = await Promise.all(
        ['ips-v4', 'ips-v6'].map((name) => this.#fetch(name, timeout)),
      );
      this.#failures = 0;
      if (lists.flat().join() === this.ranges.join()) return;
      this.ranges = lists.flat();
    } catch (error) {
      this.#failures++;
      if (this.#closed.signal.aborted) return;
      const outcome = this.ranges.length > 0 ? 'keeping the last list' : 'none is trusted yet';
      return this.#log.warn(`cannot fetch Cloudflare's addresses; ${outcome}`, { error });
    }
    this.#log.info("fetched Cloudflare's addresses", { ranges: this.ranges.length });
    void storage
      .store(this.#key, Buffer.from(this.ranges.join('\n')))
      .catch((error: unknown) => this.#log.warn('cannot store the list', { error }));
  }

  async #recall(storage: Storage): Promise<void> {
    try {
      const stored = await storage.load(this.#key);
      if (stored) this.ranges = rangesOf(Buffer.from(stored).toString());
    } catch (error) {
      this.#log.warn('cannot use the stored list', { error });
    }
  }

  async #fetch(name: string, timeout: number): Promise<string[]> {
    const { signal } = this.#closed;
    const { status, text } = await client.request(`${this.#url}/${name}`, { timeout, signal });
    if (status !== 200) throw new Error(`/${name} gave the status ${status}`);
    return rangesOf(text);
  }
}
