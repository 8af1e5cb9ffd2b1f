import type { FileInfo, FileSystem, OpenFile } from '../../../sdk/index.ts';
import { BoundedCache } from './bounded-cache.ts';
import { wait, type Steps } from './steps.ts';

export const MOST_CACHED_FILE_BYTES = 2 * 1024 * 1024;
const MOST_CACHE_BYTES = 32 * 1024 * 1024;

/**
 * A whole file. While the file is unchanged and cached, every read gives the same object and the
 * same `bytes`. So what is derived from them can be kept in a WeakMap, and is never stale.
 */
export interface Content {
  readonly info: FileInfo;
  readonly bytes: Uint8Array;
}

const caches = new WeakMap<FileSystem, BoundedCache<Content>>();

/** The content of a file that has just been found to be `info`, if that is cached. */
export function cachedContent(fileSystem: FileSystem, path: string, info: FileInfo) {
  const content = caches.get(fileSystem)?.get(path);
  return content?.info.version === info.version ? content : undefined;
}

/** Exactly `length` bytes; fails if the file has become shorter. */
export function* readExactly(file: OpenFile, position: number, length: number): Steps<Uint8Array> {
  const parts = [];
  for (let done = 0; done < length;) {
    const part = yield* wait(file.read(position + done, length - done));
    if (part.length === length) return part;
    if (part.length === 0) throw new Error('the file shrank while it was being read');
    parts.push(part);
    done += part.length;
  }
  return Buffer.concat(parts);
}

/** Reads all of an open file, and caches it if it is small and has a version. */
export function* readContent(fileSystem: FileSystem, path: string, file: OpenFile): Steps<Content> {
  const { info } = file;
  const content = { info, bytes: yield* readExactly(file, 0, info.size) };
  if (info.version !== undefined && info.size <= MOST_CACHED_FILE_BYTES) {
    const cache = caches.getOrInsertComputed(fileSystem, () => new BoundedCache(MOST_CACHE_BYTES));
    cache.set(path, content, info.size);
  }
  return content;
}

/** The bytes of a file, from the cache if possible. Undefined if there is no such file. */
export function* readFile(
  fileSystem: FileSystem,
  path: string,
  mostBytes: number,
): Steps<Uint8Array | undefined> {
  const info = yield* wait(fileSystem.stat(path));
  if (!info) return undefined;
  if (info.isDirectory) throw new Error(`${path} is a folder`);
  if (info.size > mostBytes) throw new Error(`${path} is over ${mostBytes} bytes`);
  const cached = cachedContent(fileSystem, path, info);
  if (cached) return cached.bytes;
  const file = yield* wait(fileSystem.open(path));
  try {
    return (yield* readContent(fileSystem, path, file)).bytes;
  } finally {
    yield* wait(file.close());
  }
}

/** Like `stat`, but a file that may not be looked at is as good as absent. */
export function* tryStat(fileSystem: FileSystem, path: string): Steps<FileInfo | undefined> {
  try {
    return yield* wait(fileSystem.stat(path));
  } catch {
    return undefined;
  }
}
