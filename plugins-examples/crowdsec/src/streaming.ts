// Streaming mode: the main thread keeps fetching what has changed, and shares the table.
import { setTimeout as sleep } from 'node:timers/promises';
import { Broadcast, HttpError, messageOf, timerDelay, type Context, type Logger } from 'tsddy/sdk';
import type { Judge, Settings } from './app.ts';
import { Outage } from './outage.ts';
import { findDecision, type Table } from './table.ts';

/** How long a start waits for the first decisions, if it may go on without them. */
const START_WAIT = 5000;
const RETRY = { first: 500, longest: 10_000 };
/** The changes never mention decisions that CrowdSec erases, as it does when it renews a blocklist. */
const FULL_PULL_INTERVAL = 15 * 60_000;

interface Knowledge {
  readonly table?: Table;
  /** Why the last pull has failed, if it has. */
  readonly failure?: string;
}

type Source = Pick<Settings, 'api' | 'interval'>;

/** Pulls decisions until it is closed. It outlives reloads. */
class Poller {
  /** Resolves when the first pull has succeeded or failed. */
  readonly first: Promise<void>;
  readonly #knowledge: Broadcast<Knowledge>;
  readonly #log: Logger;
  readonly #outage: Outage;
  readonly #closing = new AbortController();
  #source: Source;
  #failures = 0;
  #fullPullDue = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(knowledge: Broadcast<Knowledge>, source: Source, log: Logger) {
    this.#knowledge = knowledge;
    this.#source = source;
    this.#log = log;
    this.#outage = new Outage(log, "CrowdSec's Local API");
    this.first = this.#pull();
  }

  use(source: Source): void {
    const isChanged = source.interval !== this.#source.interval;
    this.#source = source;
    if (isChanged && this.#timer) this.#schedule();
  }

  close(): void {
    this.#closing.abort();
    clearTimeout(this.#timer);
  }

  async #pull(): Promise<void> {
    this.#timer = undefined;
    const { signal } = this.#closing;
    const known = this.#knowledge.value?.table;
    // CrowdSec counts changes as delivered even if its answer was lost, so a failure calls for all.
    const isFull = this.#failures > 0 || performance.now() >= this.#fullPullDue;
    try {
      const table = await this.#source.api.pull(isFull ? undefined : known, signal, this.#log);
      signal.throwIfAborted();
      if (isFull) this.#fullPullDue = performance.now() + FULL_PULL_INTERVAL;
      const dropped = known && known.rows.buffer.byteLength + known.buckets.byteLength;
      if (table !== known) this.#knowledge.publish({ table }, dropped);
      this.#failures = 0;
      this.#outage.succeeded();
    } catch (error) {
      if (signal.aborted) return;
      this.#knowledge.publish({ table: known, failure: messageOf(error) });
      this.#failures++;
      this.#outage.failed(error);
    }
    this.#schedule();
  }

  #schedule(): void {
    const retry = Math.min(RETRY.first * 2 ** (this.#failures - 1), RETRY.longest);
    const delay = Math.min(this.#source.interval, this.#failures > 0 ? retry : Infinity);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.#pull(), timerDelay(delay)).unref();
  }
}

export async function streamingJudge(settings: Settings, ctx: Context): Promise<Judge> {
  const { identity, failsHard, meters } = settings;
  const knowledge = ctx.pool(`decisions ${identity}`, () => new Broadcast<Knowledge>());
  ctx.singleton('poller', () => {
    let poller: Poller | undefined;
    ctx.metrics.beforeCollect(() => meters?.showDecisions(knowledge.value?.table));
    return {
      async start() {
        // This lease ends at `stop`. A server that only drains must not take its successor's changes.
        poller = ctx.pool(
          `poller ${identity}`,
          () => new Poller(knowledge, settings, ctx.log),
          (each) => each.close(),
        );
        const patience = failsHard ? [] : [sleep(START_WAIT, undefined, { ref: false })];
        await Promise.race([poller.first, ...patience]);
        const failure = knowledge.value?.failure;
        if (failsHard && failure) {
          throw ctx.error(`cannot get CrowdSec's decisions: ${failure}`, 'enable_hard_fails');
        }
      },
      activate: () => poller?.use(settings),
    };
  });
  await knowledge.follow(ctx, 'decisions');

  return (address) => {
    const { table, failure } = knowledge.value ?? {};
    const decision = table && findDecision(table, address, Date.now() / 1000);
    if (decision || !failsHard || (table && !failure)) return decision;
    throw new HttpError(
      503,
      `CrowdSec's decisions are out of date: ${failure ?? 'none have come'}`,
    );
  };
}
