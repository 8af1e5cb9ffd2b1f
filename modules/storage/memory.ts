import { addAbortListener } from 'node:events';
import {
  defineModule,
  field,
  storageKeySegments,
  type Storage,
  type StorageKeyInfo,
} from '../../sdk/index.ts';

/** The data, which lives on the main thread. */
class Shelf {
  readonly #values = new Map<string, { bytes: Uint8Array; modified: Date }>();
  /** For each lock that is held, those who wait for it. */
  readonly #locks = new Map<string, (() => void)[]>();

  store(key: string, value: Uint8Array): void {
    storageKeySegments(key);
    this.#values.set(key, { bytes: new Uint8Array(value), modified: new Date() });
  }

  load(key: string): Uint8Array | undefined {
    return this.#values.get(key)?.bytes.slice();
  }

  delete(key: string): void {
    storageKeySegments(key);
    for (const each of [key, ...this.#below(key)]) this.#values.delete(each);
  }

  stat(key: string): StorageKeyInfo | undefined {
    const value = this.#values.get(key);
    if (value) return { key, modified: value.modified, size: value.bytes.length, isValue: true };
    const [first] = this.#below(key);
    const modified = first && this.#values.get(first)?.modified;
    return modified ? { key, modified, size: 0, isValue: false } : undefined;
  }

  list(prefix: string, { recursive = false } = {}): string[] {
    const depth = prefix === '' ? 1 : storageKeySegments(prefix).length + 1;
    const keys = this.#below(prefix).map((key) =>
      recursive ? key : key.split('/', depth).join('/'),
    );
    return [...new Set(keys)].sort();
  }

  async lock(name: string): Promise<void> {
    const waiting = this.#locks.get(name);
    if (waiting) await new Promise<void>((resolve) => waiting.push(resolve));
    else this.#locks.set(name, []);
  }

  unlock(name: string): void {
    const next = this.#locks.get(name)?.shift();
    if (next) next();
    else this.#locks.delete(name);
  }

  #below(prefix: string): string[] {
    const start = prefix === '' ? '' : `${prefix}/`;
    return [...this.#values.keys()].filter((key) => key.startsWith(start));
  }
}

export default defineModule({
  id: 'storage.memory',
  description: 'Keeps everything in memory: over reloads, but not over a restart.',
  schema: field.object({}),
  provision(_config, ctx): Storage {
    const shelf = ctx.singleton('shelf', () => ctx.pool('storage.memory', () => new Shelf()));
    return {
      store: (key, value) => shelf.store(key, value),
      load: (key) => shelf.load(key),
      delete: (key) => shelf.delete(key),
      stat: (key) => shelf.stat(key),
      list: (prefix, options) => shelf.list(prefix, options),
      async lock(name, { signal } = {}) {
        signal?.throwIfAborted();
        let released: Promise<void> | undefined;
        const release = () => (released ??= shelf.unlock(name));
        const { promise, resolve, reject } = Promise.withResolvers<void>();
        const listener = signal && addAbortListener(signal, () => reject(signal.reason));
        // One who has given up still gets its turn, and passes it on.
        shelf
          .lock(name)
          .then(() => (signal?.aborted ? release() : resolve()))
          .catch(reject);
        await promise.finally(() => listener?.[Symbol.dispose]());
        return { release };
      },
    };
  },
});
