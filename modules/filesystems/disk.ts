import fs from 'node:fs';
import { promisify } from 'node:util';
import {
  bytesFromText,
  shareThread,
  textFromBytes,
  type DirectoryEntry,
  type FileInfo,
  type FileSystem,
  type MaybePromise,
  type OpenFile,
} from '../../sdk/index.ts';

/** Up to this size, a trip through the thread pool costs more than the read itself. */
const MOST_BLOCKING_BYTES = 64 * 1024;
/** A read that takes longer has gone to the disk itself, and the file's next ones do not block. */
const MOST_BLOCKING_MS = 5;
const NAMES_PER_BATCH = 128;
const MOST_LISTED_AT_ONCE = 500;
const ABSENT = new Set(['ENOTDIR', 'ENAMETOOLONG', 'ELOOP']);

const VERSION = new Float64Array(5);
const VERSION_BYTES = Buffer.from(VERSION.buffer);
const IF_THERE = { throwIfNoEntry: false } as const;

const readInPool = promisify(fs.read);

/** A name that is not UTF-8 reaches the disk as the bytes that it was. */
const native = (path: string) =>
  path.isWellFormed() ? path : Buffer.from(bytesFromText(path), 'latin1');

/**
 * A second write within one tick of the disk's clock leaves the times as they were, so a file has
 * no version until that tick is surely over. Disks that keep whole seconds may round to two.
 */
function versionOf({ dev, ino, size, mtimeMs, ctimeMs }: fs.Stats): string | undefined {
  const changed = Math.max(ctimeMs, Math.min(mtimeMs, ctimeMs + 2000));
  const tick = changed % 1000 === 0 ? 2100 : 100;
  if (Date.now() - changed <= tick) return undefined;
  // The numbers' bits make a text far sooner than their digits do.
  VERSION[0] = dev;
  VERSION[1] = ino;
  VERSION[2] = size;
  VERSION[3] = mtimeMs;
  VERSION[4] = ctimeMs;
  return VERSION_BYTES.toString('base64');
}

class DiskInfo implements FileInfo {
  readonly size: number;
  readonly modified: number;
  readonly isDirectory: boolean;
  readonly mode: number;
  readonly version: string | undefined;
  readonly #stats: fs.Stats;

  constructor(stats: fs.Stats) {
    this.size = stats.size;
    this.modified = stats.mtimeMs;
    this.isDirectory = stats.isDirectory();
    this.mode = stats.mode & 0o777;
    this.version = versionOf(stats);
    this.#stats = stats;
  }

  /** This costs as much as the `stat` itself, so it waits until it is wanted. */
  get modifiedNanoseconds(): bigint | undefined {
    return 'Temporal' in globalThis ? Object(this.#stats.mtimeInstant).epochNanoseconds : undefined;
  }
}

const infoOf = (stats: fs.Stats): FileInfo => new DiskInfo(stats);

function stat(path: string): FileInfo | undefined {
  try {
    const stats = fs.statSync(native(path), IF_THERE);
    return stats && infoOf(stats);
  } catch (error) {
    if (ABSENT.has(Object(error).code)) return undefined;
    throw error;
  }
}

/** Undefined for an entry that has gone since the folder was read, or may not be looked at. */
function entryOf(folder: string, name: string): DirectoryEntry | undefined {
  const path = `${folder}/${name}`;
  let entry: DirectoryEntry | undefined;
  try {
    const own = fs.lstatSync(native(path));
    entry = { ...infoOf(own), name };
    if (!own.isSymbolicLink()) return entry;
    entry = { ...entry, linkTarget: textFromBytes(fs.readlinkSync(native(path), 'latin1')) };
    return { ...entry, ...stat(path) };
  } catch {
    return entry;
  }
}

function* scan(folder: string, isWanted: (name: string) => boolean): Generator<DirectoryEntry[]> {
  using names = fs.opendirSync(native(folder), { encoding: 'latin1', bufferSize: NAMES_PER_BATCH });
  let batch: DirectoryEntry[] = [];
  for (let count = 1, next; (next = names.readSync()); count++) {
    const name = textFromBytes(next.name);
    const entry = isWanted(name) && entryOf(folder, name);
    if (entry) batch.push(entry);
    if (count % NAMES_PER_BATCH > 0) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}

/** A small folder is listed at once. */
function list(folder: string): MaybePromise<DirectoryEntry[]> {
  const batches = scan(folder, () => true);
  const entries: DirectoryEntry[] = [];
  function goOn(): MaybePromise<DirectoryEntry[]> {
    for (let batch; (batch = batches.next().value);) {
      entries.push(...batch);
      const turn = entries.length > MOST_LISTED_AT_ONCE && shareThread();
      if (turn) return turn.then(goOn);
    }
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  }
  return goOn();
}

function open(path: string): OpenFile {
  // Without O_NONBLOCK, opening a named pipe would stop the thread until something wrote to it.
  const descriptor = fs.openSync(native(path), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  try {
    const stats = fs.fstatSync(descriptor);
    if (!stats.isFile()) {
      const code = stats.isDirectory() ? 'EISDIR' : 'EACCES';
      throw Object.assign(new Error(`${path} is not a regular file`), { code });
    }
    let isSlow = false;
    return {
      info: infoOf(stats),
      read(position, length) {
        const buffer = Buffer.allocUnsafeSlow(length);
        if (length <= MOST_BLOCKING_BYTES && !isSlow) {
          const start = performance.now();
          const bytesRead = fs.readSync(descriptor, buffer, 0, length, position);
          isSlow = performance.now() - start > MOST_BLOCKING_MS;
          return buffer.subarray(0, bytesRead);
        }
        return readInPool(descriptor, buffer, 0, length, position).then(({ bytesRead }) =>
          buffer.subarray(0, bytesRead),
        );
      },
      close: () => fs.closeSync(descriptor),
    };
  } catch (error) {
    fs.closeSync(descriptor);
    throw error;
  }
}

/** The local disk. Relative paths start at the working directory. */
export const disk: FileSystem = { stat, list: Object.assign(list, { scan }), open };
