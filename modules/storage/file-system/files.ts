import { randomBytes } from 'node:crypto';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import path from 'node:path';

const TEMPORARY = /^\.[\da-f]{16}\.tmp$/;

/** Whether a file is one that a write in progress, or a crashed one, has not yet moved in place. */
export const isTemporary = (name: string): boolean => TEMPORARY.test(name);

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
