// Rolled files are named `<name>-<time>-<size|time><extension>`, then `.gz` or `.zst`.
import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import zlib from 'node:zlib';
import { formatTime } from '../../../../sdk/index.ts';
import type { FileConfig } from './schema.ts';

const COMPRESSIONS = {
  gzip: { suffix: '.gz', create: zlib.createGzip },
  zstd: { suffix: '.zst', create: zlib.createZstdCompress },
  none: undefined,
};
const SUFFIXES = ['', '.gz', '.zst'];

function timeText(config: FileConfig): string {
  const layout = config.backup_time_format || '2006-01-02T15-04-05.000';
  const text = formatTime(Date.now(), layout, config.roll_local_time ? 'local' : undefined);
  return text.replace(/[/\\]/g, '-');
}

/** A name that no rolled file has yet, however coarse the time format is. */
export function backupName(file: string, reason: string, config: FileConfig): string {
  const { dir, name, ext } = path.parse(file);
  for (let count = 0; ; count++) {
    const time = timeText(config) + (count > 0 ? `~${count}` : '');
    const backup = path.join(dir, `${name}-${time}-${reason}${ext}`);
    if (!SUFFIXES.some((suffix) => existsSync(backup + suffix))) return backup;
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

/** Removes the rolled files that are too many or too old, and compresses the others. */
export async function tidyBackups(file: string, config: FileConfig): Promise<void> {
  const folder = path.dirname(file);
  const pattern = backupPattern(file, config);
  const names = (await fs.readdir(folder)).filter((name) => pattern.test(name));
  const backups = await Promise.all(
    names.map(async (name) => {
      const backup = path.join(folder, name);
      return { backup, stats: await fs.stat(backup) };
    }),
  );
  backups.sort((a, b) => b.stats.mtimeMs - a.stats.mtimeMs || (a.backup < b.backup ? 1 : -1));

  const limit = (value: number) => (value < 0 ? Infinity : value);
  const most = limit(config.roll_keep || 10);
  const oldest = Date.now() - limit(config.roll_keep_days || 90) * 86_400_000;
  const compression =
    COMPRESSIONS[config.roll_compression ?? (config.roll_gzip === false ? 'none' : 'gzip')];
  for (const [index, { backup, stats }] of backups.entries()) {
    if (index >= most || stats.mtimeMs < oldest) await fs.rm(backup, { force: true });
    else if (compression && !/\.(gz|zst)$/.test(backup)) {
      const packed = backup + compression.suffix;
      const output = createWriteStream(packed, { mode: stats.mode });
      await pipeline(createReadStream(backup), compression.create(), output);
      await fs.utimes(packed, stats.atimeMs / 1000, stats.mtimeMs / 1000);
      await fs.rm(backup);
    }
  }
}
