import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import path from 'node:path';
import type { Context } from '../../../sdk/index.ts';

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

/** Saves this config, for `run --resume`, once it is active. A load waits for that. */
export function saveWhenStarted(ctx: Context): void {
  const { host, log } = ctx;
  const writes = ctx.pool('admin autosave', () => ({ last: Promise.resolve() }));
  ctx.events.on('started', () => {
    const json = host.current()?.json;
    // A server that starts empty must not erase what the last one saved.
    if (json === undefined || json === null) return undefined;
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
