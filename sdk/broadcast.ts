import { channel } from 'node:diagnostics_channel';
import type { Context } from './context.ts';

/**
 * Asks the core to collect garbage on all threads. Shared memory counts toward no thread's heap, so a
 * quiet server would otherwise keep every value that was ever published.
 */
const sharedGarbage = channel('tsddy.shared-garbage');
const WORTH_COLLECTING = 4 * 2 ** 20;

interface Edition<T> {
  /** Counts from 1. */
  readonly version: number;
  readonly value: T;
}

/**
 * A value that the main thread keeps up to date, and that every thread reads without waiting. It is
 * copied as by `structuredClone`, so what lies in a `SharedArrayBuffer` is held once for all
 * threads. Take it from `ctx.pool` to keep the value over a reload.
 *
 * @example
 * const list = ctx.pool('list', () => new Broadcast<string[]>());
 * ctx.singleton('loader', () => ({ start: async () => list.publish(await download()) }));
 * await list.follow(ctx, 'list');
 * return { match: (request) => list.value?.includes(request.clientIp) ?? false };
 */
export class Broadcast<T> {
  readonly #listeners = new Set<() => void>();
  #latest: Edition<T> | undefined;
  #droppedBytes = 0;

  /** The latest value that has reached this thread. It is the same object until a newer one does. */
  get value(): T | undefined {
    return this.#latest?.value;
  }

  /**
   * Replaces the value. Call it on the main thread. A busy thread may skip to a later value. Give the
   * size of the shared memory that the old value had and this one has not, so that it is freed soon.
   */
  publish(value: T, droppedBytes = 0): void {
    this.#latest = { version: (this.#latest?.version ?? 0) + 1, value };
    for (const listener of this.#listeners) listener();
    this.#droppedBytes += droppedBytes;
    if (this.#droppedBytes < WORTH_COLLECTING) return;
    this.#droppedBytes = 0;
    sharedGarbage.publish(undefined);
  }

  /**
   * Keeps this thread's value up to date until the config is cleaned up. Call it on every thread
   * while provisioning. `name` is taken as by `ctx.singleton`.
   */
  async follow(ctx: Context, name: string): Promise<void> {
    const main = ctx.singleton(name, () => this.#source());
    if (ctx.thread.isMain) return;
    const take = (edition: Edition<T> | undefined) => {
      if (edition && edition.version > (this.#latest?.version ?? 0)) this.#latest = edition;
      return edition?.version;
    };
    // The workers ask and the main thread keeps them waiting, so one that starts late misses nothing.
    async function keepUp(seen: number): Promise<void> {
      let version = await main.next(seen).then(take);
      while (version) version = await main.next(version).then(take);
    }
    keepUp((await main.latest().then(take)) ?? 0).catch((error: unknown) => {
      if (!ctx.signal.aborted) ctx.log.error(`this thread gets no newer ${name}`, { error });
    });
  }

  #source() {
    const waiting: ((edition?: Edition<T>) => void)[] = [];
    const answer = (edition?: Edition<T>) => waiting.splice(0).forEach((each) => each(edition));
    const listener = () => answer(this.#latest);
    this.#listeners.add(listener);
    return {
      latest: () => this.#latest,
      /** Resolves to nothing once the config is gone. */
      next: (seen: number) =>
        new Promise<Edition<T> | undefined>((resolve) => {
          if (!this.#listeners.has(listener)) resolve(undefined);
          else if ((this.#latest?.version ?? 0) > seen) resolve(this.#latest);
          else waiting.push(resolve);
        }),
      cleanup: () => {
        this.#listeners.delete(listener);
        answer();
      },
    };
  }
}
