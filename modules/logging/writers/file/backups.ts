// Rolled files are named `<name>-<time>-<size|time><extension>`, then `.gz` or `.zst`.
import type { Stats } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import type { Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import zlib from 'node:zlib';
import { formatTime } from '../../../../sdk/index.ts';
import { onDisk, type Disk } from '../disk.ts';
import type { FileConfig } from './schema.ts';

const COMPRESSIONS = {
  gzip: { suffix: '.gz', create: zlib.createGzip },
  zstd: { suffix: '.zst', create: zlib.createZstdCompress },
  none: undefined,
};
const SUFFIXES = ['', '.gz', '.zst'];
const CHUNK_BYTES = 256 * 1024;

function timeText(config: FileConfig): string {
  const layout = config.backup_time_format || '2006-01-02T15-04-05.000';
  const text = formatTime(Date.now(), layout, config.roll_local_time ? 'local' : undefined);
  return text.replace(/[/\\]/g, '-');
}

/** A name that no rolled file has yet, however coarse the time format is. */
export async function backupName(file: string, reason: string, config: FileConfig) {
  const { dir, name, ext } = path.parse(file);
  for (let count = 0; ; count++) {
    const time = timeText(config) + (count > 0 ? `~${count}` : '');
    const backup = path.join(dir, `${name}-${time}-${reason}${ext}`);
    let taken: Stats | undefined;
    for (const suffix of SUFFIXES) taken ??= await fs.lstat(backup + suffix).catch(() => undefined);
    if (!taken) return backup;
  }
}

/** Matches the rolled files of this log, and not those of one whose name starts the same. */
function backupPattern(file: string, config: FileConfig): RegExp {
  const { name, ext } = path.parse(file);
  const time = timeText(config).replace(/(\d+)|([a-z]{2,})|[^]/gi, (text, digits, word) =>
    digits ? '\\d+' : word ? '[A-Za-z]+' : RegExp.escape(text),
  );
  const [start, end] = [RegExp.escape(name), RegExp.escape(ext)];
  return new RegExp(`^${start}-${time}(~\\d+)?(-size|-time)?${end}(\\.gz|\\.zst)?$`);
}

/** A pipeline of file streams would make two calls to the disk at a time. */
async function compress(from: string, to: string, stats: Stats, packer: Transform, disk: Disk) {
  await using input = await onDisk(disk, () => fs.open(from));
  await using output = await onDisk(disk, () => fs.open(to, 'w', stats.mode));
  async function* read() {
    for (;;) {
      const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
      const { bytesRead } = await onDisk(disk, () => input.read(buffer));
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  }
  await pipeline(read, packer, async (packed: AsyncIterable<Buffer>) => {
    for await (const chunk of packed) await onDisk(disk, () => output.writeFile(chunk));
  });
  await onDisk(disk, () => output.utimes(stats.atimeMs / 1000, stats.mtimeMs / 1000));
}

/** Removes the rolled files that are too many or too old, and compresses the others. */
export async function tidyBackups(file: string, config: FileConfig, disk: Disk): Promise<void> {
  const folder = path.dirname(file);
  const pattern = backupPattern(file, config);
  const names = await onDisk(disk, () => fs.readdir(folder));
  const backups = [];
  for (const name of names.filter((each) => pattern.test(each))) {
    const backup = path.join(folder, name);
    backups.push({ backup, stats: await onDisk(disk, () => fs.stat(backup)) });
  }
  backups.sort((a, b) => b.stats.mtimeMs - a.stats.mtimeMs || (a.backup < b.backup ? 1 : -1));

  const limit = (value: number) => (value < 0 ? Infinity : value);
  const most = limit(config.roll_keep || 10);
  const oldest = Date.now() - limit(config.roll_keep_days || 90) * 86_400_000;
  const compression =
    COMPRESSIONS[config.roll_compression ?? (config.roll_gzip === false ? 'none' : 'gzip')];
  for (const [index, { backup, stats }] of backups.entries()) {
    if (index < most && stats.mtimeMs >= oldest) {
      if (!compression || /\.(gz|zst)$/.test(backup)) continue;
      await compress(backup, backup + compression.suffix, stats, compression.create(), disk);
    }
    await onDisk(disk, () => fs.rm(backup, { force: true }));
  }
}
