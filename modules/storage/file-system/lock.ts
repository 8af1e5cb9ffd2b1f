// Lock files in Caddy's format and with its timing, so that both servers can share a folder.
import { open, readFile, rm, stat, writeFile, type FileHandle } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StorageLock } from '../../../sdk/index.ts';
import { codeOf, ifMissing, makeFolderFor } from './files.ts';

const REFRESH_MS = 5000;
const STALE_MS = 10_000;
const POLL_MS = 250;
/** A file that is empty or cut short may be in the middle of a write, and is read this often. */
const READS_OF_EMPTY = 8;

/** When the holder last gave a sign of life; NaN if the text does not say. */
function lastUpdate(text: string): number {
  try {
    const { updated, created } = JSON.parse(text);
    return Date.parse(updated ?? created);
  } catch {
    return NaN;
  }
}

const read = (file: string) => readFile(file, 'utf8').catch(ifMissing);

function ifTaken(error: unknown): undefined {
  if (codeOf(error) === 'EEXIST') return undefined;
  throw error;
}

/** Waiters take turns at this, or a slow one would remove the lock that a quick one has since made. */
async function removeStale(file: string, staleText: string): Promise<void> {
  const turn = `${file}.takeover`;
  if (await writeFile(turn, '', { flag: 'wx' }).then(() => true, ifTaken)) {
    if ((await read(file)) === staleText) await rm(file, { force: true });
    return rm(turn, { force: true });
  }
  const other = await stat(turn).catch(ifMissing);
  if (other && Date.now() - other.mtimeMs > STALE_MS) await rm(turn, { force: true });
  await sleep(POLL_MS);
}

async function hold(file: string, handle: FileHandle): Promise<StorageLock> {
  const created = new Date();
  // Every stamp has the same length, so a reader never finds the file empty again.
  const stamp = () => handle.write(`${JSON.stringify({ created, updated: new Date() })}\n`, 0);
  const timer = setInterval(() => stamp().catch(() => undefined), REFRESH_MS).unref();
  let released: Promise<void> | undefined;
  async function remove(): Promise<void> {
    clearInterval(timer);
    try {
      // A holder that was suspended may have lost the lock, and must leave the next one's alone.
      const [mine, current] = await Promise.all([handle.stat(), stat(file).catch(ifMissing)]);
      if (mine.ino === current?.ino) await rm(file, { force: true });
    } finally {
      await handle.close();
    }
  }
  await stamp().catch(async (error: unknown) => {
    await remove();
    throw error;
  });
  return { release: () => (released ??= remove()) };
}

export async function lockFile(file: string, signal?: AbortSignal): Promise<StorageLock> {
  await makeFolderFor(file);
  for (let emptyReads = 0; ;) {
    signal?.throwIfAborted();
    const handle = await open(file, 'wx', 0o600).catch(ifTaken);
    if (handle) return hold(file, handle);
    const text = await read(file);
    if (text === undefined) continue;
    const age = Date.now() - lastUpdate(text);
    emptyReads = Number.isNaN(age) ? emptyReads + 1 : 0;
    if (age > STALE_MS || emptyReads >= READS_OF_EMPTY) {
      emptyReads = 0;
      await removeStale(file, text);
    } else await sleep(POLL_MS, undefined, { signal }).catch(() => undefined);
  }
}
