import type { Storage } from 'tsddy/sdk';
import type { Connection } from './connection.ts';
import { pack, unpack, type Envelope, type Packing } from './envelope.ts';

export const join = (prefix: string, name: string) =>
  prefix && name ? `${prefix}/${name}` : prefix + name;

/**
 * The folders around a key, innermost first, each with the entry that leads to the key. Without a
 * prefix, the outermost one has the empty name.
 */
function ancestorsOf(key: string, isFolder: boolean, top: string) {
  if (key === '') return [];
  const names = key.split('/');
  return names
    .map((name, i) => ({
      folder: names.slice(0, i).join('/'),
      entry: isFolder || i < names.length - 1 ? `${name}/` : name,
    }))
    .slice(top ? 1 : 0)
    .reverse();
}

/**
 * Values as strings, and each folder as a sorted set of its entries, where those of folders end in
 * a slash. Every command has one key, so that a Redis cluster can run it.
 */
export function redisTree(
  connection: Connection,
  top: string,
  packing: Packing,
): Omit<Storage, 'lock'> {
  const use = connection.use.bind(connection);
  const typeOf = (path: string) => use((redis) => redis.type(path));

  async function envelopeOf(key: string): Promise<Envelope | undefined> {
    // Unlike GET, this takes a folder for a missing value.
    const [text] = await use((redis) => redis.mget(join(top, key)));
    return text ? JSON.parse(text) : undefined;
  }

  async function entriesOf(path: string): Promise<string[]> {
    return (await typeOf(path)) === 'zset' ? use((redis) => redis.zrange(path, '0', '-1')) : [];
  }

  async function link(path: string, isFolder: boolean): Promise<void> {
    for (const { folder, entry } of ancestorsOf(path, isFolder, top)) {
      await use((redis) => redis.zadd(folder, Math.floor(Date.now() / 1000), entry));
    }
  }

  /** Takes what is gone out of its folder, and so on upwards while that leaves folders empty. */
  async function unlink(path: string, isFolder: boolean): Promise<void> {
    const [parent] = ancestorsOf(path, isFolder, top);
    if (!parent) return;
    await use((redis) => redis.zrem(parent.folder, parent.entry));
    // Another server may have stored it again just now.
    const type = await typeOf(path);
    if (type !== 'none') await link(path, type === 'zset');
    else if ((await typeOf(parent.folder)) === 'none') await unlink(parent.folder, true);
  }

  async function remove(path: string, isFolder: boolean): Promise<void> {
    if (!isFolder) await use((redis) => redis.del(path));
    for (const entry of await entriesOf(path)) {
      await remove(join(path, entry.replace(/\/$/, '')), entry.endsWith('/'));
    }
    await unlink(path, isFolder);
  }

  async function keysBelow(prefix: string, recursive: boolean): Promise<string[]> {
    const lists = (await entriesOf(join(top, prefix))).map(async (entry) => {
      const key = join(prefix, entry.replace(/\/$/, ''));
      return recursive && entry.endsWith('/') ? keysBelow(key, true) : [key];
    });
    return (await Promise.all(lists)).flat();
  }

  return {
    async store(key, value) {
      await use((redis) => redis.set(join(top, key), JSON.stringify(pack(value, packing))));
      await link(join(top, key), false);
    },
    async load(key) {
      const envelope = await envelopeOf(key);
      return envelope && unpack(envelope, packing, key);
    },
    async delete(key) {
      const type = await typeOf(join(top, key));
      if (type !== 'none') await remove(join(top, key), type === 'zset');
    },
    async stat(key) {
      const envelope = await envelopeOf(key);
      if (envelope)
        return { key, modified: new Date(envelope.modified), size: envelope.size, isValue: true };
      const [, seconds] = await use((redis) => redis.zrevrange(join(top, key), 0, 0, 'WITHSCORES'));
      return seconds
        ? { key, modified: new Date(Number(seconds) * 1000), size: 0, isValue: false }
        : undefined;
    },
    list: async (prefix, { recursive = false } = {}) => (await keysBelow(prefix, recursive)).sort(),
  };
}
