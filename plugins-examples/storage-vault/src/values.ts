import type { Storage } from 'tsddy/sdk';
import type { Secrets } from './secrets.ts';

/** A secret in either layout. One with neither field is a lock, or someone else's. */
interface Stored {
  readonly base64?: unknown;
  readonly certmagic?: { readonly data?: string; readonly lock?: string };
}

/** How many secrets of a folder are read at once. */
const BATCH = 8;

const join = (folder: string, name: string) => (folder ? `${folder}/${name}` : name);

export function vaultValues(secrets: Secrets): Omit<Storage, 'lock'> {
  async function read(key: string) {
    if (!key) return undefined;
    const { data: { base64, certmagic } = {}, created } = await secrets.read<Stored>(key);
    const text = base64 ?? (certmagic && !certmagic.lock ? (certmagic.data ?? '') : undefined);
    if (typeof text !== 'string') return undefined;
    return { value: Buffer.from(text, 'base64'), modified: new Date(created) };
  }

  /** Vault lists locks and deleted secrets too, so each is read to see whether it is a value. */
  async function list(folder: string, { recursive = false } = {}): Promise<string[]> {
    const keys = (await secrets.list(folder)).map((name) => join(folder, name));
    const found = new Set<string>();
    const leaves = keys.filter((key) => !key.endsWith('/'));
    while (leaves.length > 0) {
      const batch = leaves.splice(-BATCH);
      await Promise.all(batch.map(async (key) => (await read(key)) && found.add(key)));
    }
    for (const key of keys.filter((each) => each.endsWith('/') && each !== 'locks/')) {
      const name = key.slice(0, -1);
      for (const each of recursive ? await list(name, { recursive }) : [name]) found.add(each);
    }
    return [...found].sort();
  }

  return {
    list,
    load: async (key) => (await read(key))?.value,
    async store(key, value) {
      const text = Buffer.from(value).toString('base64');
      const isFlat = secrets.layout.format === 'flat';
      if (isFlat) await secrets.keepOneVersion(key);
      await secrets.write(key, isFlat ? { base64: text } : { certmagic: { data: text } });
    },
    async delete(key) {
      for (const each of await list(key, { recursive: true })) await secrets.destroy(each);
      if (await read(key)) await secrets.destroy(key);
    },
    async stat(key) {
      const found = await read(key);
      if (found) return { key, modified: found.modified, size: found.value.length, isValue: true };
      const isFolder = (await secrets.list(key)).length > 0;
      return isFolder ? { key, modified: new Date(0), size: 0, isValue: false } : undefined;
    },
  };
}
