import { statSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, type Config, type Context } from '../../../sdk/index.ts';
import { adaptFile, logWarnings } from '../cli/config-file.ts';
import { upgradesOf } from '../upgrade/upgrades.ts';

const WATCH_MS = 500;
const SETTLE_MS = 100;

/** The file that the server was started with. It is JSON, so that it can go through an upgrade. */
export interface ConfigFile extends Pick<Config, 'file' | 'adapter' | 'inputs'> {
  /** Under `--watch`, what the file last adapted to, or the error if it did not. */
  known?: string;
}

const readAgain = ({ file, adapter }: ConfigFile, ctx: Context) =>
  adaptFile({ config: file, adapter }, ctx);

async function reload(first: ConfigFile, ctx: Context, force: boolean): Promise<void> {
  const { file } = first;
  try {
    const config = await readAgain(first, ctx);
    logWarnings(config, ctx);
    await ctx.host.load(config, { force });
    ctx.log.info('reloaded the config file', { file });
  } catch (error) {
    ctx.log.error('the config file was not reloaded', { file, error: describeError(error) });
  }
}

/** Reloads the file that `first` came from, unless that would undo a change made through the API. */
export async function reloadOnSignal(first: ConfigFile | undefined, ctx: Context): Promise<void> {
  const { file, adapter } = ctx.host.current() ?? {};
  const isSameFile = first?.file && file && path.resolve(file) === path.resolve(first.file);
  if (isSameFile && adapter === first.adapter) return reload(first, ctx, true);
  ctx.log.warn('ignoring SIGUSR1: the active config did not come from the file given at the start');
}

function versionOf(file: string): string {
  try {
    const { ino, size, ctimeMs } = statSync(file);
    return `${ino} ${size} ${ctimeMs}`;
  } catch {
    return '';
  }
}

/**
 * Reloads whenever the file adapts to something new. Adapting again, unlike watching inodes, also
 * sees a file that was replaced, a symbolic link that moved, and a new match of an import's glob.
 */
export async function watch(first: ConfigFile, ctx: Context): Promise<void> {
  let last: { inputs: readonly string[]; version: string; seen: string } | undefined;
  async function look(): Promise<string> {
    const inputs = last?.inputs ?? first.inputs ?? [];
    const version = inputs.map(versionOf).join();
    if (inputs.length > 0 && last?.version === version) return last.seen;
    try {
      const config = await readAgain(first, ctx);
      last = { inputs: config.inputs ?? [], version, seen: JSON.stringify(config.json) };
      return last.seen;
    } catch (error) {
      // What mends it may be a file that is not yet among the inputs.
      last = undefined;
      return describeError(error);
    }
  }
  ctx.log.info('watching the config file for changes', { file: first.file });
  const upgrades = upgradesOf(ctx).own;
  while (!upgrades?.successor) {
    await sleep(WATCH_MS);
    const seen = await look();
    if (seen === first.known) continue;
    // An editor may be halfway through writing it.
    await sleep(SETTLE_MS);
    if (seen !== (await look())) continue;
    // If a new process takes over, this change is for that one to find.
    if (await upgrades?.settled()) return;
    first.known = seen;
    await reload(first, ctx, false);
  }
}
