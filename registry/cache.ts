import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import path from 'node:path';
import { cacheFolder } from './home.ts';

/** The cache's folder for a key, whether or not it exists. */
export function cachePath(key: string): string {
  return path.join(cacheFolder(), createHash('sha256').update(key).digest('hex').slice(0, 32));
}

/** The cache's folder for a key, made by `fill` if it is missing. It appears whole or not at all. */
export async function cached(
  key: string,
  fill: (folder: string) => Promise<unknown>,
): Promise<string> {
  const folder = cachePath(key);
  if (existsSync(folder)) return folder;
  await mkdir(cacheFolder(), { recursive: true });
  const partial = await mkdtemp(`${folder}.partial-`);
  try {
    await fill(partial);
    await rename(partial, folder);
  } catch (error) {
    await rm(partial, { recursive: true, force: true });
    // Another build may have got there first.
    if (!existsSync(folder)) throw error;
  }
  return folder;
}
