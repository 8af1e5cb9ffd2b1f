// A storage as a tar archive with a file for each key, which is what Caddy exports and imports.
import { create, entries, WriteEntry } from 'tar/core';
import { messageOf, storageKeySegments, type Storage } from '../../sdk/index.ts';

export async function exportArchive(storage: Storage): Promise<Uint8Array> {
  const files = [];
  for (const key of await storage.list('', { recursive: true })) {
    const [value, about] = await Promise.all([storage.load(key), storage.stat(key)]);
    if (value)
      files.push(new WriteEntry({ path: key, mode: 0o600, mtime: about?.modified }, value));
  }
  // Two empty blocks end an archive.
  return files.length > 0 ? new Response(create({}, files)).bytes() : new Uint8Array(1024);
}

/** Reads the whole archive before it stores anything, so that a bad one changes nothing. */
export async function importArchive(storage: Storage, archive: Uint8Array): Promise<number> {
  const values = new Map<string, Uint8Array>();
  try {
    const isEmpty = archive.length >= 1024 && archive.every((byte) => byte === 0);
    for await (const entry of isEmpty ? [] : entries(archive, { strict: true })) {
      if (entry.type === 'Directory') continue;
      if (entry.type !== 'File')
        throw new Error(`${JSON.stringify(entry.path)} is not a plain file`);
      const segments = storageKeySegments(entry.path.replace(/^\.\//, ''));
      // A lock belongs to the process that held it.
      if (segments[0] !== 'locks') values.set(segments.join('/'), await entry.bytes());
    }
  } catch (error) {
    throw new Error(`the archive cannot be imported: ${messageOf(error)}`, { cause: error });
  }
  for (const [key, value] of values) await storage.store(key, value);
  return values.size;
}
