import type { MaybePromise } from 'tsddy/sdk';

/** Something that holds until a time, on the clock of `Date.now()`. */
export interface Expiring {
  readonly expires: number;
}

/**
 * Remembers the last `size` results of `load` until they expire. Callers that ask at once share one
 * load, and a hit costs no promise.
 */
export function cached<T extends Expiring>(size: number, load: (key: string) => Promise<T>) {
  const results = new Map<string, T>();
  const pending = new Map<string, Promise<T>>();

  async function refresh(key: string): Promise<T> {
    const result = await load(key).finally(() => pending.delete(key));
    results.delete(key);
    results.set(key, result);
    const [oldest = key] = results.keys();
    if (results.size > size) results.delete(oldest);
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
