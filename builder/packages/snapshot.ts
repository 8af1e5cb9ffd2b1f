import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { cached } from '../../registry/cache.ts';

/** Contents by relative path, with forward slashes. */
export type Files = Map<string, Buffer>;

/** The files below a folder, sorted, through symbolic links. `admits` sees folders too. */
export function listFiles(
  root: string,
  admits: (file: string, isFolder: boolean) => boolean = () => true,
  below = '',
): string[] {
  return readdirSync(path.join(root, below))
    .sort()
    .flatMap((name) => {
      const file = path.posix.join(below, name);
      const stats = statSync(path.join(root, file), { throwIfNoEntry: false });
      if (!stats || !admits(file, stats.isDirectory())) return [];
      if (stats.isDirectory()) return listFiles(root, admits, file);
      return stats.isFile() ? [file] : [];
    });
}

export function readFiles(root: string, names: readonly string[]): Files {
  return new Map(names.map((name) => [name, readFileSync(path.join(root, name))]));
}

/** A hash of names and contents; times and permissions do not count. */
export function integrityOf(files: Files): string {
  const hash = createHash('sha512');
  for (const [name, content] of files) hash.update(`${name}\0${content.length}\0`).update(content);
  return `sha512-${hash.digest('base64')}`;
}

export async function writeFiles(root: string, files: Files): Promise<void> {
  for (const [name, content] of files) {
    await mkdir(path.dirname(path.join(root, name)), { recursive: true });
    await writeFile(path.join(root, name), content);
  }
}

/** Keeps files in the cache, so that a lock can be built when their source is out of reach. */
export async function snapshot(files: Files): Promise<{ integrity: string; folder: string }> {
  const integrity = integrityOf(files);
  return { integrity, folder: await cached(integrity, (folder) => writeFiles(folder, files)) };
}
