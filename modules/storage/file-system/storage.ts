import { readdir, readFile, rm, stat } from 'node:fs/promises';
import path from 'node:path';
import {
  storageSegment,
  storageKeySegments,
  type Storage,
  type StorageKeyInfo,
  type StorageLock,
} from '../../../sdk/index.ts';
import {
  ABANDONED_AFTER_MS,
  codeOf,
  ifMissing,
  isTemporary,
  removeIfAbandoned,
  replaceFile,
} from './files.ts';
import { lockFile } from './lock.ts';

const LOCKS = 'locks';

/** A file for each value, and a folder for each prefix. */
export class FileStorage implements Storage {
  readonly #root: string;
  #nextSweep?: NodeJS.Timeout;

  constructor(root: string) {
    this.#root = root;
  }

  async store(key: string, value: Uint8Array): Promise<void> {
    await replaceFile(this.#file(key), value);
  }

  async load(key: string): Promise<Uint8Array | undefined> {
    return readFile(this.#file(key)).catch((error: unknown) =>
      codeOf(error) === 'EISDIR' ? undefined : ifMissing(error),
    );
  }

  async delete(key: string): Promise<void> {
    await rm(this.#file(key), { recursive: true, force: true }).catch(ifMissing);
  }

  async stat(key: string): Promise<StorageKeyInfo | undefined> {
    const found = await stat(this.#file(key)).catch(ifMissing);
    if (!found || !(found.isFile() || (await this.#hasValues(key)))) return undefined;
    return { key, modified: found.mtime, size: found.size, isValue: found.isFile() };
  }

  async list(prefix: string, { recursive = false } = {}): Promise<string[]> {
    if (recursive) return (await Array.fromAsync(this.#values(prefix))).sort();
    const keys = [];
    for (const { key, isValue } of await this.#children(prefix)) {
      if (isValue || (await this.#hasValues(key))) keys.push(key);
    }
    return keys.sort();
  }

  lock(name: string, options?: { signal?: AbortSignal }): Promise<StorageLock> {
    return lockFile(this.#file(`${LOCKS}/${storageSegment(name)}.lock`), options?.signal);
  }

  /** Removes the temporary files of killed servers: now, and when the newest count as abandoned. */
  sweep(): void {
    if (this.#nextSweep) return;
    // A listing removes them. Whoever needs the storage reports its failures.
    const listAll = () => void this.list('', { recursive: true }).catch(() => undefined);
    this.#nextSweep = setTimeout(listAll, ABANDONED_AFTER_MS).unref();
    listAll();
  }

  #file(key: string): string {
    return path.join(this.#root, ...storageKeySegments(key));
  }

  async #children(prefix: string) {
    const folder = prefix === '' ? this.#root : this.#file(prefix);
    const children = [];
    for (const entry of (await readdir(folder, { withFileTypes: true }).catch(ifMissing)) ?? []) {
      const key = prefix === '' ? entry.name : `${prefix}/${entry.name}`;
      if (isTemporary(entry.name)) await removeIfAbandoned(this.#file(key));
      if (key === LOCKS || isTemporary(entry.name)) continue;
      const target = entry.isSymbolicLink() ? await stat(this.#file(key)).catch(ifMissing) : entry;
      if (target) children.push({ key, isValue: target.isFile() });
    }
    return children;
  }

  async *#values(prefix: string): AsyncGenerator<string> {
    for (const { key, isValue } of await this.#children(prefix)) {
      if (isValue) yield key;
      else yield* this.#values(key);
    }
  }

  /** A folder that deletions have emptied is no prefix any more. */
  async #hasValues(prefix: string): Promise<boolean> {
    return !(await this.#values(prefix).next()).done;
  }
}
