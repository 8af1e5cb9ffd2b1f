import fs from 'node:fs';
import { promisify } from 'node:util';
import {
  bytesFromText,
  textFromBytes,
  type DirectoryEntry,
  type FileInfo,
  type FileSystem,
  type OpenFile,
} from '../../sdk/index.ts';

/** Up to this size, a trip through the thread pool costs more than the read itself. */
const MOST_BLOCKING_BYTES = 64 * 1024;
const ENTRIES_PER_TURN = 500;
const ABSENT = new Set(['ENOTDIR', 'ENAMETOOLONG', 'ELOOP']);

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
  return Date.now() - changed > tick ? `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}` : undefined;
}

const infoOf = (stats: fs.Stats): FileInfo => ({
  size: stats.size,
  modified: stats.mtimeMs,
  isDirectory: stats.isDirectory(),
  mode: stats.mode & 0o777,
  version: versionOf(stats),
});

function stat(path: string): FileInfo | undefined {
  try {
    const stats = fs.statSync(native(path), { throwIfNoEntry: false });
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

function list(folder: string) {
  const names = fs.readdirSync(native(folder), 'latin1').map(textFromBytes);
  const describe = (from: number) =>
    names.slice(from, from + ENTRIES_PER_TURN).flatMap((name) => entryOf(folder, name) ?? []);
  async function inTurns() {
    const entries = [];
    for (let from = 0; from < names.length; from += ENTRIES_PER_TURN) {
      await new Promise(setImmediate);
      entries.push(...describe(from));
    }
    return entries;
  }
  return names.length <= ENTRIES_PER_TURN ? describe(0) : inTurns();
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
    return {
      info: infoOf(stats),
      read(position, length) {
        const buffer = Buffer.allocUnsafeSlow(length);
        if (length <= MOST_BLOCKING_BYTES) {
          return buffer.subarray(0, fs.readSync(descriptor, buffer, 0, length, position));
        }
        // A file that was replaced is read to its end, but one that was withdrawn is not.
        if (fs.fstatSync(descriptor).nlink === 0 && !stat(path)) {
          throw Object.assign(new Error(`${path} was deleted while it was being read`), {
            code: 'ENOENT',
          });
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
export const disk: FileSystem = { stat, list, open };
