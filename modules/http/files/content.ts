import type { LRUCache } from 'lru-cache';
import {
  ByteCollector,
  shareThread,
  type FileInfo,
  type FileSystem,
  type OpenFile,
  type WorkOwner,
} from '../../../sdk/index.ts';
import { byteCache, detached, mebibytes, SMALL_BYTES } from './memory.ts';
import { run, wait, type Steps } from './steps.ts';

const MOST_CACHED_FILE_BYTES = 2 * 1024 * 1024;
const MOST_CACHE_BYTES = mebibytes(32);
/** Of files that are being read into the cache, or sent from it, and so outlast their eviction. */
const MOST_BUSY_BYTES = mebibytes(32);
/** Stands for what is kept with a file, such as its headers. */
const DERIVED_BYTES = 1024;
const READ_BYTES = 256 * 1024;

/**
 * A whole file. While the file is unchanged and cached, every read gives the same object and the
 * same `bytes`. So what is derived from them can be kept in a WeakMap, and is never stale.
 */
export interface Content {
  readonly info: FileInfo;
  readonly bytes: Uint8Array;
}

interface Store {
  readonly cache: LRUCache<string, Content>;
  /** By version and path. */
  readonly loading: Map<string, Promise<Content | undefined>>;
}

const stores = new WeakMap<FileSystem, Store>();
const createStore = (): Store => ({
  cache: byteCache(MOST_CACHE_BYTES, ({ bytes }) => bytes.length + DERIVED_BYTES),
  loading: new Map(),
});
const storeOf = (fileSystem: FileSystem) => stores.getOrInsertComputed(fileSystem, createStore);

const borrowers = new Map<Content, number>();
let busyBytes = 0;

/** The content of a file that has just been found to be `info`, if that is cached. */
export function cachedContent(fileSystem: FileSystem, path: string, info: FileInfo) {
  const content = storeOf(fileSystem).cache.get(path);
  return content?.info.version === info.version ? content : undefined;
}

/** Exactly `length` bytes; fails if the file has become shorter. */
export function* readExactly(file: OpenFile, position: number, length: number): Steps<Uint8Array> {
  const parts = new ByteCollector();
  try {
    while (parts.size < length) {
      const part = yield* wait(file.read(position + parts.size, length - parts.size));
      if (part.length === length) return part;
      if (part.length === 0) throw new Error('the file shrank while it was being read');
      parts.add(part);
    }
    return parts.bytes();
  } finally {
    parts.clear();
  }
}

/** Reads all of an open file that is not too large for the cache, and caches it if it has a version. */
export function* readContent(fileSystem: FileSystem, path: string, file: OpenFile): Steps<Content> {
  const { info } = file;
  const content = { info, bytes: yield* readExactly(file, 0, info.size) };
  if (info.version !== undefined) storeOf(fileSystem).cache.set(detached(path), content);
  return content;
}

function* load(fileSystem: FileSystem, path: string, info: FileInfo): Steps<Content | undefined> {
  const file = yield* wait(fileSystem.open(path));
  try {
    if (file.info.version !== info.version) return undefined;
    return yield* readContent(fileSystem, path, file);
  } finally {
    yield* wait(file.close());
  }
}

/**
 * The content of a file by way of the cache, read once for all who ask meanwhile. Undefined if the
 * file cannot be cached, has changed, or would be one too many at the moment.
 */
export function* sharedContent(
  fileSystem: FileSystem,
  path: string,
  info: FileInfo,
): Steps<Content | undefined> {
  const { version, size } = info;
  if (version === undefined || size > MOST_CACHED_FILE_BYTES) return undefined;
  const known = cachedContent(fileSystem, path, info);
  if (known) return known;
  const { loading } = storeOf(fileSystem);
  const key = `${version} ${path}`;
  if (loading.has(key) || busyBytes + size > MOST_BUSY_BYTES) return yield* wait(loading.get(key));
  const content = run(load(fileSystem, path, info));
  if (!(content instanceof Promise)) return content;
  loading.set(key, content);
  busyBytes += size;
  try {
    return yield* wait(content);
  } finally {
    loading.delete(key);
    busyBytes -= size;
  }
}

/** Counts content as being sent, and returns the way to end that. Undefined if too much is. */
export function borrow(content: Content): (() => void) | undefined {
  const { length } = content.bytes;
  const count = borrowers.get(content) ?? 0;
  if (count === 0 && busyBytes + length > MOST_BUSY_BYTES) return undefined;
  if (count === 0) busyBytes += length;
  borrowers.set(content, count + 1);
  return () => {
    const left = (borrowers.get(content) ?? 1) - 1;
    if (left > 0) return void borrowers.set(content, left);
    borrowers.delete(content);
    busyBytes -= length;
  };
}

/** The bytes of a file, from the cache if possible. Undefined if there is no such file. */
export function* readFile(
  fileSystem: FileSystem,
  path: string,
  limit: number,
  owner?: WorkOwner,
): Steps<Uint8Array | undefined> {
  const info = yield* wait(fileSystem.stat(path));
  if (!info) return undefined;
  if (info.isDirectory) throw new Error(`${path} is a folder`);
  if (info.size > limit) throw new Error(`${path} is over ${limit} bytes`);
  const content = yield* sharedContent(fileSystem, path, info);
  if (content) return content.bytes;
  const collector = new ByteCollector({ limit, what: path, status: 500 });
  const file = yield* wait(fileSystem.open(path));
  try {
    for (const { size } = file.info; collector.size < size;) {
      if (collector.size > SMALL_BYTES) yield* wait(shareThread(owner));
      const length = Math.min(size - collector.size, READ_BYTES);
      collector.add(yield* readExactly(file, collector.size, length));
    }
    return collector.bytes();
  } finally {
    collector.clear();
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
