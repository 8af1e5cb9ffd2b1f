import { randomBytes } from 'node:crypto';
import { mkdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import path from 'node:path';

const TEMPORARY = /^\.[\da-f]{16}\.tmp$/;
/** No write takes this long, even by the clock of another machine that shares the folder. */
export const ABANDONED_AFTER_MS = 3_600_000;

/** Whether a file is one that a write in progress, or a crashed one, has not yet moved in place. */
export const isTemporary = (name: string): boolean => TEMPORARY.test(name);

/** Removes a temporary file that a crash has left, as it may hold a key. Never rejects. */
export async function removeIfAbandoned(file: string): Promise<void> {
  try {
    if (Date.now() - (await stat(file)).mtimeMs > ABANDONED_AFTER_MS) await rm(file);
  } catch {
    // Its write has just ended, or the folder is read-only.
  }
}

export const codeOf = (error: unknown): unknown => Object(error).code;

/** For `catch`: turns a missing file into undefined. */
export function ifMissing(error: unknown): undefined {
  if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
  throw error;
}

export async function makeFolderFor(file: string): Promise<void> {
  await mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
}

/** Replaces a file at once. Its content is on disk before it has its name. */
export async function replaceFile(file: string, content: Uint8Array): Promise<void> {
  const temporary = path.join(path.dirname(file), `.${randomBytes(8).toString('hex')}.tmp`);
  await makeFolderFor(file);
  try {
    await writeFile(temporary, content, { mode: 0o600, flag: 'wx', flush: true });
    await rename(temporary, file);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
}
