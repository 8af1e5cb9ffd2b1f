import type { MaybePromise } from '../sdk/index.ts';

export interface PoolEntry {
  readonly key: string;
  readonly value: unknown;
  readonly dispose: ((value: never) => MaybePromise<void>) | undefined;
  users: number;
}

/** What one user has leased, oldest first. */
export type Leases = Set<PoolEntry>;

/** Resources of one thread, kept for as long as any config uses them. */
export class Pool {
  readonly #entries = new Map<string, PoolEntry>();

  /** The value for `key`, which is kept until `leases` has released it. */
  lease<T>(
    leases: Leases,
    key: string,
    create: () => T,
    dispose?: (value: Awaited<T>) => MaybePromise<void>,
  ): T {
    const entry = this.#entries.get(key) ?? this.#add({ key, value: create(), dispose, users: 0 });
    this.#hold(leases, entry);
    // A key stands for one type, by the agreement of those who use it.
    return entry.value as T;
  }

  /** Leases what is there already, if anything is. */
  retain(leases: Leases, key: string): void {
    const entry = this.#entries.get(key);
    if (entry) this.#hold(leases, entry);
  }

  isLeased(leases: Leases, key: string): boolean {
    const entry = this.#entries.get(key);
    return entry !== undefined && leases.has(entry);
  }

  release(leases: Leases, entry: PoolEntry): MaybePromise<void> {
    const { key, value, dispose } = entry;
    if (!leases.delete(entry) || --entry.users > 0 || this.#entries.get(key) !== entry) return;
    this.#entries.delete(key);
    // It was given together with the value, whose type it takes.
    return dispose && Promise.resolve(value as never).then(dispose, () => undefined);
  }

  #hold(leases: Leases, entry: PoolEntry): void {
    if (leases.has(entry)) return;
    leases.add(entry);
    entry.users++;
  }

  #add(entry: PoolEntry): PoolEntry {
    const { key, value } = entry;
    this.#entries.set(key, entry);
    if (value instanceof Promise) {
      value.catch(() => this.#entries.get(key) === entry && this.#entries.delete(key));
    }
    return entry;
  }
}
