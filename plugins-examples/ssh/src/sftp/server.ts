import { constants, type Dir, type Stats } from 'node:fs';
import { lstat, opendir, type FileHandle } from 'node:fs/promises';
import { getSystemErrorMessage } from 'node:util';
import { shareThread } from 'tsddy/sdk';
import type { Channel } from '../channel.ts';
import type { Share } from '../config/policy.ts';
import type { Quotas } from '../quotas.ts';
import { cleanPath, Folder, openFlags, pathOf } from './folder.ts';
import { encodePacket, encodeStats, readPackets, SftpError, Status } from './wire.ts';
import type { Field, Fields } from './wire.ts';

const [INIT, VERSION, STATUS, HANDLE, DATA, NAME, ATTRS] = [1, 2, 101, 102, 103, 104, 105];
const REQUESTS: Readonly<Record<number, Exclude<keyof Requests, symbol>>> = {
  3: 'open',
  4: 'close',
  5: 'read',
  6: 'write',
  7: 'lstat',
  8: 'fstat',
  9: 'setstat',
  10: 'fsetstat',
  11: 'opendir',
  12: 'readdir',
  13: 'remove',
  14: 'mkdir',
  15: 'rmdir',
  16: 'realpath',
  17: 'stat',
  18: 'rename',
  200: 'extended',
};
const POSIX_RENAME = 'posix-rename@openssh.com';
const MOST_HANDLES = 64;
const LONGEST_READ = 255 * 1024;
const NAMES_PER_ANSWER = 64;

/** Nothing stands for success. */
type Answer = [type: number, ...Field[]] | void;

const END: Answer = [STATUS, Status.end, 'End of file', ''];

/** The line of `ls -l`, which clients show as it is. */
function longName(name: string, stats: Stats): string {
  const kind = stats.isDirectory()
    ? 'd'
    : stats.isSymbolicLink()
      ? 'l'
      : stats.isFile()
        ? '-'
        : '?';
  const mode = 'rwxrwxrwx'.replace(/./g, (letter, at) => (stats.mode & (256 >> at) ? letter : '-'));
  const [, day, month, year, time] = stats.mtime.toUTCString().split(' ');
  const isRecent = Math.abs(Date.now() - stats.mtimeMs) < 180 * 86_400_000;
  const date = `${month} ${day} ${isRecent ? time?.slice(0, 5) : ` ${year}`}`;
  const numbers = [stats.nlink, stats.uid, stats.gid, stats.size];
  return `${kind}${mode} ${numbers.map((each) => `${each}`.padStart(8)).join(' ')} ${date} ${name}`;
}

interface Held {
  readonly file: FileHandle;
  readonly entries: Dir | undefined;
  readonly resources: AsyncDisposableStack;
}

/** The requests of one session, each of which reads its fields. */
class Requests {
  readonly #folder: Folder;
  readonly #quotas: Quotas;
  readonly #handles = new Map<string, Held>();
  #nextHandle = 0;

  constructor(share: Share, quotas: Quotas) {
    this.#quotas = quotas;
    this.#folder = new Folder(share);
  }

  open = (fields: Fields) =>
    this.#open(fields.text(), openFlags(fields.number()), fields.attributes().mode);
  opendir = (fields: Fields) => this.#open(fields.text(), constants.O_RDONLY, undefined, true);
  close = (fields: Fields) => this.#close(fields.text());
  stat = (fields: Fields) => this.#describe(this.#folder.stat(fields.text(), false));
  lstat = (fields: Fields) => this.#describe(this.#folder.stat(fields.text(), true));
  fstat = (fields: Fields) => this.#describe(this.#held(fields.text()).file.stat());
  setstat = (fields: Fields) => this.#folder.change(fields.text(), fields.attributes());
  fsetstat = (fields: Fields) =>
    this.#folder.changeOpen(this.#held(fields.text()).file, fields.attributes());
  remove = (fields: Fields) => this.#folder.remove(fields.text(), 'unlink');
  rmdir = (fields: Fields) => this.#folder.remove(fields.text(), 'rmdir');
  mkdir = (fields: Fields) => this.#folder.makeFolder(fields.text(), fields.attributes().mode);
  rename = (fields: Fields) => this.#folder.rename(fields.text(), fields.text(), false);

  realpath(fields: Fields): Answer {
    const path = cleanPath(fields.text());
    return [NAME, 1, path, path, 0];
  }

  extended(fields: Fields): Promise<Answer> {
    if (fields.text() !== POSIX_RENAME) throw new SftpError(Status.unbuilt, 'This is not built');
    return this.#folder.rename(fields.text(), fields.text(), true);
  }

  async read(fields: Fields): Promise<Answer> {
    const [{ file }, position] = [this.#held(fields.text()), fields.offset()];
    const buffer = Buffer.allocUnsafe(Math.min(fields.number(), LONGEST_READ));
    const { bytesRead } = await file.read(buffer, { position });
    return bytesRead === 0 && buffer.length > 0 ? END : [DATA, buffer.subarray(0, bytesRead)];
  }

  async write(fields: Fields): Promise<Answer> {
    const [{ file }, position, data] = [this.#held(fields.text()), fields.offset(), fields.bytes()];
    for (let at = 0; at < data.length;) {
      at += (await file.write(data, at, data.length - at, position + at)).bytesWritten;
    }
  }

  async readdir(fields: Fields): Promise<Answer> {
    const { file, entries } = this.#held(fields.text());
    if (!entries) throw new SftpError(Status.failed, 'This is not a folder');
    const found: Field[][] = [];
    for (let entry; found.length < NAMES_PER_ANSWER && (entry = await entries.read());) {
      const stats = await lstat(`${pathOf(file)}/${entry.name}`).catch(() => undefined);
      if (stats) found.push([entry.name, longName(entry.name, stats), ...encodeStats(stats)]);
    }
    return found.length > 0 ? [NAME, found.length, ...found.flat()] : END;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled(Array.from(this.#handles.keys(), (handle) => this.#close(handle)));
  }

  async #open(path: string, flags: number, mode?: number, lists = false): Promise<Answer> {
    const release = this.#handles.size < MOST_HANDLES && this.#quotas.handle();
    if (!release) throw new SftpError(Status.failed, 'Too much is open');
    await using onFailure = new AsyncDisposableStack();
    onFailure.defer(release);
    const file = onFailure.use(await this.#folder.open(path, flags, mode));
    const entries = lists
      ? onFailure.adopt(await opendir(pathOf(file)), (each) => each.close())
      : undefined;
    const handle = String(this.#nextHandle++);
    this.#handles.set(handle, { file, entries, resources: onFailure.move() });
    return [HANDLE, handle];
  }

  async #close(handle: string): Promise<void> {
    const { resources } = this.#held(handle);
    this.#handles.delete(handle);
    await resources.disposeAsync();
  }

  #held(handle: string) {
    const held = this.#handles.get(handle);
    if (!held) throw new SftpError(Status.failed, 'This handle is not open');
    return held;
  }

  async #describe(stats: Promise<Stats>): Promise<Answer> {
    return [ATTRS, ...encodeStats(await stats)];
  }
}

/** Node's own messages have the path on the server in them. */
function describeFailure(error: unknown): [status: number, message: string] {
  if (error instanceof SftpError) return [error.status, error.message];
  const { code, errno } = Object(error);
  const message = errno < 0 ? getSystemErrorMessage(errno) : 'Failure';
  if (code === 'ENOENT' || code === 'ENOTDIR') return [Status.missing, message];
  return [code === 'EACCES' || code === 'EPERM' ? Status.denied : Status.failed, message];
}

async function answer(requests: Requests, type: number, fields: Fields) {
  try {
    const name = REQUESTS[type];
    if (!name) throw new SftpError(Status.unbuilt, 'Links cannot be made or read');
    return (await requests[name](fields)) ?? ([STATUS, Status.ok, 'Success', ''] as const);
  } catch (error) {
    return [STATUS, ...describeFailure(error), ''] as const;
  }
}

/** One request at a time, so a client that takes no answers is soon read no more. */
export async function serveSftp(channel: Channel, share: Share, quotas: Quotas): Promise<void> {
  await using requests = new Requests(share, quotas);
  for await (const fields of readPackets(channel)) {
    if (channel.isClosed) return;
    const [type, id] = [fields.byte(), fields.number()];
    if (type === INIT) {
      await channel.send(encodePacket(VERSION, [3, POSIX_RENAME, '1']));
    } else {
      const [kind, ...rest] = await answer(requests, type, fields);
      await channel.send(encodePacket(kind, [id, ...rest]));
    }
    await shareThread();
  }
  channel.sendExit(0);
  channel.sendEnd();
}
