import { mkdir, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import path from 'node:path';
import type { Context } from '../../../sdk/index.ts';

const DRAFT = /^autosave\.json\.(\d+)\.tmp$/;
/** An older draft is abandoned even if its process ID has since been given to another. */
const LONGEST_WRITE_MS = 60_000;

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return Object(error).code === 'EPERM';
  }
}

/** Removes what killed servers have left, but not what another one is writing. Never rejects. */
async function removeDrafts(folder: string): Promise<void> {
  for (const name of await readdir(folder).catch(() => [])) {
    const pid = Number(DRAFT.exec(name)?.[1]);
    if (!pid) continue;
    const draft = path.join(folder, name);
    try {
      const isRecent = Date.now() - (await stat(draft)).mtimeMs < LONGEST_WRITE_MS;
      if (!isRecent || pid === process.pid || !isRunning(pid)) await rm(draft);
    } catch {
      // Its write has just ended, or the folder is read-only.
    }
  }
}

/** A crash leaves the old file or the new one. Configs hold secrets, so only the owner may read it. */
async function replaceFile(file: string, text: string): Promise<void> {
  const draft = `${file}.${process.pid}.tmp`;
  await mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
  try {
    await writeFile(draft, text, { mode: 0o600, flush: true });
    await rename(draft, file);
  } finally {
    await rm(draft, { force: true });
  }
}

/** Saves this config, for `run --resume`, once it is active, if it `persists`. A load waits for that. */
export function saveWhenStarted(ctx: Context, persists: boolean): void {
  const { host, log } = ctx;
  const writes = ctx.pool('admin autosave', () => ({ last: Promise.resolve() }));
  ctx.events.on('started', () => {
    const json = host.current()?.json;
    writes.last = writes.last.then(() => removeDrafts(host.directories.config));
    // A server that starts empty must not erase what the last one saved.
    if (!persists || json === undefined || json === null) return writes.last;
    const file = path.join(host.directories.config, 'autosave.json');
    writes.last = writes.last
      .then(() => replaceFile(file, JSON.stringify(json)))
      .then(
        () => log.info('autosaved the config; "run --resume" loads it', { file }),
        (error: unknown) => log.error('cannot autosave the config', { file, error }),
      );
    return writes.last;
  });
}
