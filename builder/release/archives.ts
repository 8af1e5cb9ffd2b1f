// Archives whose bytes depend on nothing but the names, contents and modes of their files, and one date.
import path from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { Header } from 'tar';
import { ZipFile } from 'yazl';
import { ConfigError } from '../../sdk/index.ts';

const BLOCK = 512;
const GZIP_SYSTEM = { offset: 9, unix: 3 };
/** npm gives its files this date too. Zip has no earlier year than 1980. */
const DEFAULT_DATE = '1985-10-26T08:15:00Z';

export interface Entry {
  readonly name: string;
  readonly content: Buffer | string;
  readonly isProgram?: boolean;
}

const modeOf = ({ isProgram }: Entry) => (isProgram ? 0o755 : 0o644);
const bytesOf = ({ content }: Entry) => (Buffer.isBuffer(content) ? content : Buffer.from(content));

export const byName = (a: { name: string }, b: { name: string }) =>
  Number(a.name > b.name) - Number(a.name < b.name);

/** The date of every file in a release. */
export function releaseDate(): Date {
  const seconds = process.env.SOURCE_DATE_EPOCH;
  if (!seconds) return new Date(DEFAULT_DATE);
  if (/^\d{1,10}$/.test(seconds)) return new Date(Number(seconds) * 1000);
  throw new ConfigError(`SOURCE_DATE_EPOCH is "${seconds}", and not a number of seconds`);
}

export async function gzip(content: Buffer | string, level = 9): Promise<Buffer> {
  const compressed = await promisify(zlib.gzip)(content, { level, chunkSize: 2 ** 20 });
  compressed[GZIP_SYSTEM.offset] = GZIP_SYSTEM.unix;
  return compressed;
}

function foldersOf(name: string): string[] {
  const folder = path.posix.dirname(name);
  return folder === name || !name.includes('/') ? [] : [...foldersOf(folder), `${folder}/`];
}

/** Each folder comes before its files, as dpkg needs it, and everything belongs to root. */
export function tarGz(entries: readonly Entry[], mtime: Date): Promise<Buffer> {
  const parts: Buffer[] = [];
  const folders = new Set<string>();
  function add(name: string, type: 'File' | 'Directory', mode: number, content: Buffer): void {
    const owner = { uid: 0, gid: 0, uname: 'root', gname: 'root' };
    const block = Buffer.alloc(BLOCK);
    const header = new Header({ path: name, type, mode, mtime, size: content.length, ...owner });
    if (header.encode(block)) throw new ConfigError(`the name ${name} does not fit an archive`);
    parts.push(block, content, Buffer.alloc(-content.length & (BLOCK - 1)));
  }
  for (const entry of entries.toSorted(byName)) {
    for (const folder of foldersOf(entry.name)) {
      if (!folders.has(folder)) add(folder, 'Directory', 0o755, Buffer.alloc(0));
      folders.add(folder);
    }
    add(entry.name, 'File', modeOf(entry), bytesOf(entry));
  }
  return gzip(Buffer.concat([...parts, Buffer.alloc(2 * BLOCK)]), 6);
}

export function zip(entries: readonly Entry[], date: Date): Promise<Buffer> {
  // Zip keeps local time, so the library gets the moment at which the clock here shows that of UTC.
  const mtime = new Date(date.toISOString().replace('Z', ''));
  const file = new ZipFile();
  for (const entry of entries.toSorted(byName)) {
    const options = { mtime, mode: 0o100000 | modeOf(entry), forceDosTimestamp: true };
    file.addBuffer(bytesOf(entry), entry.name, options);
  }
  file.end();
  return buffer(Readable.from(file.outputStream));
}

/** The container of a Debian package. */
export function ar(entries: readonly Entry[], date: Date): Buffer {
  const members = entries.flatMap((entry) => {
    const content = bytesOf(entry);
    const fields = [entry.name, date.getTime() / 1000, 0, 0, 100644, content.length];
    const widths = [16, 12, 6, 6, 8, 10];
    const header = fields.map((value, index) => String(value).padEnd(widths[index] ?? 0)).join('');
    return [Buffer.from(`${header}\`\n`), content, Buffer.from(content.length % 2 ? '\n' : '')];
  });
  return Buffer.concat([Buffer.from('!<arch>\n'), ...members]);
}
