import type { Storage } from '../../../../sdk/index.ts';

/** What `storeJson`, or Caddy, has put at `key`. */
export async function loadJson<T>(storage: Storage, key: string): Promise<T | undefined> {
  const bytes = await storage.load(key);
  try {
    return bytes && JSON.parse(Buffer.from(bytes).toString());
  } catch {
    throw new Error(`${key} in the storage is not JSON`);
  }
}

export function storeJson(storage: Storage, key: string, value: object): Promise<void> {
  return storage.store(key, Buffer.from(JSON.stringify(value, undefined, '\t')));
}
