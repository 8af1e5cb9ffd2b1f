import type { Storage } from '../../../../sdk/index.ts';
import { loadText, storeText } from '../../stored-text.ts';

/** The JSON that `storeDocument`, or Caddy, has put at `key`. A damaged one is an error. */
export async function loadDocument<T>(storage: Storage, key: string): Promise<T | undefined> {
  const text = await loadText(storage, key);
  try {
    return text === undefined ? undefined : JSON.parse(text);
  } catch {
    throw new Error(`${key} in the storage is not JSON`);
  }
}

export function storeDocument(storage: Storage, key: string, document: object): Promise<void> {
  return storeText(storage, key, JSON.stringify(document, undefined, '\t'));
}
