import { LRUCache } from 'lru-cache';
import type { MaybePromise } from 'tsddy/sdk';

const ENTRY_OVERHEAD = 200;

/** Something that holds until a time, on the clock of `Date.now()`. */
export interface Expiring {
  readonly expires: number;
}

/**
 * Remembers the results of `load` until they expire, up to `bytes` of those used last. Callers that
 * ask at once share one load, and a hit costs no promise.
 */
export function cached<T extends Expiring>(bytes: number, load: (key: string) => Promise<T>) {
  const results = new LRUCache<string, T>({
    maxSize: bytes,
    sizeCalculation: (result, key) => ENTRY_OVERHEAD + key.length + JSON.stringify(result).length,
  });
  const pending = new Map<string, Promise<T>>();

  async function refresh(key: string): Promise<T> {
    const result = await load(key).finally(() => pending.delete(key));
    results.set(key, result);
    return result;
  }

  return (key: string): MaybePromise<T> => {
    const result = results.get(key);
    if (result && result.expires > Date.now()) return result;
    const loading = pending.get(key) ?? refresh(key);
    pending.set(key, loading);
    return loading;
  };
}
