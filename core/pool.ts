import type { MaybePromise } from '../sdk/index.ts';

interface Entry {
  readonly value: unknown;
  readonly dispose: () => Promise<void>;
  users: number;
}

/** Ends a lease. */
export type Release = () => MaybePromise<void>;

/** Resources of one thread, kept for as long as any config uses them. */
export class Pool {
  readonly #entries = new Map<string, Entry>();

  /** The value for `key`. The way to give it back is added to `leases`. */
  lease<T>(
    leases: Release[],
    key: string,
    create: () => T,
    dispose?: (value: Awaited<T>) => MaybePromise<void>,
  ): T {
    const entry = this.#entries.get(key) ?? this.#create(key, create, dispose);
    entry.users++;
    leases.push(() => {
      if (--entry.users > 0 || this.#entries.get(key) !== entry) return undefined;
      this.#entries.delete(key);
      return entry.dispose();
    });
    // A key stands for one type, by the agreement of those who use it.
    return entry.value as T;
  }

  #create<T>(key: string, create: () => T, dispose?: (value: Awaited<T>) => MaybePromise<void>) {
    const value = create();
    const entry: Entry = {
      value,
      users: 0,
      dispose: () => Promise.resolve(value).then(dispose, () => undefined),
    };
    this.#entries.set(key, entry);
    if (value instanceof Promise) {
      value.catch(() => this.#entries.get(key) === entry && this.#entries.delete(key));
    }
    return entry;
  }
}
