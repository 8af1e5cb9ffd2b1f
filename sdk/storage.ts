/** What is known of a key. */
export interface StorageKeyInfo {
  readonly key: string;
  readonly modified: Date;
  readonly size: number;
  /** True for a value, false for a prefix that has keys below it. */
  readonly isValue: boolean;
}

/** A lock that is held. It is kept fresh until released, and goes stale if its holder dies. */
export interface StorageLock {
  release(): Promise<void>;
}

/**
 * `storage.*`: where certificates, keys and accounts are kept. Keys are paths with `/`, without one
 * at either end. Servers that share a storage form a cluster. Called on any thread.
 */
export interface Storage {
  /** Replaces the value at once: a reader sees the old one or the new one, never a part. */
  store(key: string, value: Uint8Array): Promise<void>;
  /** The value, or undefined if there is none. */
  load(key: string): Promise<Uint8Array | undefined>;
  /** Removes the key and all keys below it. A missing key is no error. */
  delete(key: string): Promise<void>;
  /** Undefined if there is no such key. */
  stat(key: string): Promise<StorageKeyInfo | undefined>;
  /**
   * Whole keys, sorted: the values and prefixes right below `prefix`, or with `recursive` all values
   * at any depth. The prefix `''` is the top.
   */
  list(prefix: string, options?: { recursive?: boolean }): Promise<string[]>;
  /** Waits until no one else, on any server, holds `name`. Rejects if `signal` aborts first. */
  lock(name: string, options?: { signal?: AbortSignal }): Promise<StorageLock>;
}

/** A name as one segment of a key, spelled as Caddy does: `*.a.com` is `wildcard_.a.com`. */
export function storageSegment(name: string): string {
  const spelled = name
    .trim()
    .toLowerCase()
    .replaceAll(' ', '_')
    .replaceAll('+', '_plus_')
    .replaceAll('*', 'wildcard_')
    .replaceAll(':', '-')
    .replace(/[^\w@.-]/g, '')
    .replaceAll('..', '');
  return spelled === '' || spelled === '.' ? '_' : spelled;
}

/** The segments of a key. Throws for one that could lead anywhere but down from the top. */
export function storageKeySegments(key: string): string[] {
  const segments = key.split('/');
  if (segments.some((segment) => /^\.{0,2}$|[\\\0]/.test(segment))) {
    throw new Error(`${JSON.stringify(key)} is not a storage key`);
  }
  return segments;
}
