import type { Context, ModuleConfig, Storage } from '../../sdk/index.ts';

export async function loadText(storage: Storage, key: string): Promise<string | undefined> {
  const bytes = await storage.load(key);
  return bytes && new TextDecoder().decode(bytes);
}

export async function requireText(storage: Storage, key: string): Promise<string> {
  const text = await loadText(storage, key);
  if (text === undefined) throw new Error(`the storage has no key ${key}`);
  return text;
}

/** The stored JSON object; an empty one if it is missing or damaged. */
export async function loadJson(storage: Storage, key: string): Promise<Record<string, unknown>> {
  const text = await loadText(storage, key);
  try {
    return Object(JSON.parse(text ?? '{}'));
  } catch {
    return {};
  }
}

export const storeText = (storage: Storage, key: string, text: string): Promise<void> =>
  storage.store(key, Buffer.from(text));

export async function whileLocked<T>(
  storage: Storage,
  name: string,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const lock = await storage.lock(name, { signal });
  try {
    return await work();
  } finally {
    // A lock that cannot be released goes stale, which is no reason to lose the result.
    await lock.release().catch(() => undefined);
  }
}

/** The storage that a module's config names, or else the server's. */
export const storageOf = async (ctx: Context, config?: ModuleConfig): Promise<Storage> =>
  config ? ctx.load('storage', config) : ctx.storage;
