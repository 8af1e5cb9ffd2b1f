// Files below one folder. A path is walked one name at a time, each looked up in the descriptor of
// the folder before it, and no link is followed. So a rename between check and use leads nowhere else.
import { constants, type Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { posix } from 'node:path';
import type { Share } from '../config/policy.ts';
import { SftpError, Status, type Attributes } from './wire.ts';

const { O_CREAT, O_DIRECTORY, O_EXCL, O_NOFOLLOW, O_RDWR, O_WRONLY } = constants;
/** Names a file without opening it, so that a device or a FIFO is not set off. */
const O_PATH = 0o10_000_000;
const SETID = 0o6000;
const LONGEST_PATH = 4096;
const DEEPEST_PATH = 64;

const denied = (why: string) => new SftpError(Status.denied, why);

/** The path by which Linux reaches what a descriptor stands for. */
export const pathOf = ({ fd }: fs.FileHandle): string => `/proc/self/fd/${fd}`;

/** A client's path from the root, which `..` does not leave. */
export function cleanPath(path: string): string {
  if (path.length > LONGEST_PATH || path.includes('\0')) throw denied('This is not a path');
  return posix.resolve('/', path);
}

const isSame = (one: Stats, other: Stats) => one.ino === other.ino && one.dev === other.dev;

function checkPlain(stats: Stats, changes: boolean): void {
  if (stats.isDirectory()) return;
  if (!stats.isFile()) throw denied('Links and special files are not served');
  // Its other name may be outside.
  if (stats.nlink > 1) throw denied('Files with several hard links are not served');
  if (changes && stats.mode & SETID) throw denied('Setuid and setgid files cannot be changed');
}

/** A name in a folder that is held open. */
interface Entry extends AsyncDisposable {
  readonly path: string;
}

/** The plain file or folder of that name. */
async function hold({ path }: Entry, changes: boolean): Promise<fs.FileHandle> {
  await using onFailure = new AsyncDisposableStack();
  const file = onFailure.use(await fs.open(path, O_PATH | O_NOFOLLOW));
  const stats = await file.stat();
  checkPlain(stats, changes);
  // Had another session just removed this name, the one link that is left could be outside.
  if (!isSame(stats, await fs.lstat(path))) throw denied('The file has just been replaced');
  onFailure.move();
  return file;
}

export class Folder {
  readonly #share: Share;

  constructor(share: Share) {
    this.#share = share;
  }

  /** With `isLinkWanted`, a link is described; otherwise it is refused. */
  async stat(path: string, isLinkWanted: boolean): Promise<Stats> {
    await using entry = await this.#find(path, false);
    const stats = await fs.lstat(entry.path);
    if (stats.isSymbolicLink() && !isLinkWanted) throw denied('Links are not followed');
    return stats;
  }

  async open(path: string, flags: number, mode = 0o666): Promise<fs.FileHandle> {
    const changes = flags !== constants.O_RDONLY;
    await using entry = await this.#find(path, changes);
    if (flags & O_CREAT) {
      try {
        return await fs.open(entry.path, flags | O_EXCL, mode);
      } catch (error) {
        if (Object(error).code !== 'EEXIST' || flags & O_EXCL) throw error;
      }
    }
    await using file = await hold(entry, changes);
    return await fs.open(pathOf(file), flags & ~(O_CREAT | O_EXCL));
  }

  async change(path: string, attributes: Attributes): Promise<void> {
    await using entry = await this.#find(path, true);
    await using file = await hold(entry, true);
    await this.changeOpen(file, attributes);
  }

  async changeOpen(file: fs.FileHandle, { size, owner, mode, times }: Attributes): Promise<void> {
    const [stats, root] = [await file.stat(), await fs.stat(this.#share.root)];
    this.#checkChange(isSame(stats, root));
    checkPlain(stats, true);
    if (owner && (owner.uid !== stats.uid || owner.gid !== stats.gid)) {
      throw denied('Owners cannot be changed');
    }
    // A file that was made read-only can still be cut through a handle that writes.
    if (size !== undefined) await file.truncate(size).catch(() => fs.truncate(pathOf(file), size));
    if (mode !== undefined) await fs.chmod(pathOf(file), mode | (stats.mode & 0o7000));
    if (times) await fs.utimes(pathOf(file), ...times);
  }

  async remove(path: string, how: 'unlink' | 'rmdir'): Promise<void> {
    await using entry = await this.#find(path, true);
    await fs[how](entry.path);
  }

  async makeFolder(path: string, mode = 0o777): Promise<void> {
    await using entry = await this.#find(path, true);
    await fs.mkdir(entry.path, mode);
  }

  async rename(from: string, to: string, replaces: boolean): Promise<void> {
    await using source = await this.#find(from, true);
    await using target = await this.#find(to, true);
    // Moved, a relative link would lead elsewhere for other programs that read this folder.
    if ((await fs.lstat(source.path)).isSymbolicLink()) throw denied('Links cannot be moved');
    if (!replaces && (await fs.lstat(target.path).catch(() => undefined))) {
      throw new SftpError(Status.failed, 'The new name is taken');
    }
    await fs.rename(source.path, target.path);
  }

  #checkChange(isRoot: boolean): void {
    if (this.#share.readOnly) throw denied('This folder is read-only');
    if (isRoot) throw denied('The root cannot be changed');
  }

  async #find(path: string, changes: boolean): Promise<Entry> {
    const names = cleanPath(path).split('/').filter(Boolean);
    if (names.length > DEEPEST_PATH) throw denied('The path is too deep');
    const last = names.pop();
    if (changes) this.#checkChange(last === undefined);
    let folder = await fs.open(this.#share.root, O_PATH | O_DIRECTORY);
    for (const name of names) {
      await using parent = folder;
      folder = await fs.open(`${pathOf(parent)}/${name}`, O_PATH | O_DIRECTORY | O_NOFOLLOW);
    }
    return {
      path: `${pathOf(folder)}/${last ?? '.'}`,
      [Symbol.asyncDispose]: () => folder.close(),
    };
  }
}

/** The flags of `open` for those of SFTP. */
export function openFlags(wanted: number): number {
  const [read, write, append, create, truncate, exclusive] = [1, 2, 4, 8, 16, 32].map(
    (bit) => (wanted & bit) !== 0,
  );
  return (
    (write || append ? (read ? O_RDWR : O_WRONLY) : constants.O_RDONLY) |
    (append ? constants.O_APPEND : 0) |
    (create ? O_CREAT : 0) |
    (truncate ? constants.O_TRUNC : 0) |
    (create && exclusive ? O_EXCL : 0)
  );
}
