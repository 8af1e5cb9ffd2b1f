import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { isSea } from 'node:sea';
import {
  ConfigError,
  messageOf,
  type AdminFlags,
  type CommandLine,
  type ConfigFlags,
  type Host,
} from '../../sdk/index.ts';
import { moveServer } from './move-server.ts';
import { findTsbuild } from './tsbuild.ts';

interface RebuildFlags extends AdminFlags {
  readonly keep_running?: boolean;
  readonly keep_backup?: boolean;
  readonly registry?: string;
  readonly runtime?: string;
}

const flag = (name: string, values: string | readonly string[] = []) =>
  [values].flat().map((value) => `--${name}=${value}`);

function run([file = '', ...args]: readonly string[], failure: string): void {
  const { status, error } = spawnSync(file, args, { stdio: 'inherit' });
  if (status !== 0)
    throw new ConfigError(`${failure}${error ? ` (${error.message})` : ''}; nothing was changed`);
}

/** The configs that the server may be started with next. */
function configsToCheck(host: Host, { config, adapter }: ConfigFlags): ConfigFlags[] {
  if (config) return [{ config, adapter }];
  if (adapter) throw new ConfigError('--adapter needs --config');
  const files = ['Caddyfile', path.join(host.directories.config, 'autosave.json')];
  return files.filter((file) => fs.existsSync(file)).map((file) => ({ config: file }));
}

/** A folder beside the program, from which a rename replaces it in one step. */
function folderBeside(program: string) {
  try {
    return fs.mkdtempDisposableSync(path.join(path.dirname(program), '.tsddy-'));
  } catch (error) {
    throw new ConfigError(`cannot replace ${program}: ${messageOf(error)}`, {
      hint: 'run this as a user who may write there',
    });
  }
}

function swap(next: string, program: string, keepsBackup: boolean): void {
  const { mode, uid, gid } = fs.statSync(program);
  if (process.getuid?.() === 0) fs.chownSync(next, uid, gid);
  fs.chmodSync(next, mode);
  // Windows lets a running program be renamed, but not replaced.
  if (process.platform === 'win32') fs.renameSync(program, `${program}.bak`);
  else if (keepsBackup) fs.copyFileSync(program, `${program}.bak`);
  fs.renameSync(next, program);
}

/** Has tsbuild make this build again with one change, checks the result, and puts it in this one's place. */
export async function rebuild(
  host: Host,
  cli: CommandLine,
  action: 'add' | 'remove' | 'update',
  packages: readonly string[],
  flags: RebuildFlags,
): Promise<void> {
  const { lock } = host.build;
  if (lock === undefined) {
    throw new ConfigError(
      'this tsddy runs from its npm package, so there is no binary to replace',
      { hint: 'make one with tsbuild --with' },
    );
  }
  const tsbuild = findTsbuild();
  const configs = configsToCheck(host, flags);
  const program = fs.realpathSync(isSea() ? process.execPath : String(process.argv[1]));
  using folder = folderBeside(program);
  const next = path.join(folder.path, path.basename(program));
  const nextLock = path.join(folder.path, 'modules.lock');
  fs.writeFileSync(nextLock, lock);

  const options = {
    lock: nextLock,
    output: next,
    format: isSea() ? 'binary' : 'js',
    registry: flags.registry,
    runtime: flags.runtime,
  };
  const given = Object.entries(options).flatMap(([name, value]) => flag(name, value));
  run([...tsbuild, action, ...given, '--', ...packages], 'the build failed');
  const validate = [
    ...(isSea() ? [] : [process.execPath]),
    next,
    'validate',
    ...flag('envfile', flags.envfile),
  ];
  for (const { config, adapter } of configs) {
    const named = [...flag('config', config), ...flag('adapter', adapter)];
    run([...validate, ...named], `the new binary refuses ${named.join(' ')}`);
  }

  swap(next, program, flags.keep_backup ?? false);
  // A lock that described the old binary would otherwise build that one again.
  if (fs.existsSync('modules.lock') && fs.readFileSync('modules.lock', 'utf8') === lock)
    fs.copyFileSync(nextLock, 'modules.lock');
  const checked = configs.length > 0 ? '' : ' No config was found to validate.';
  console.log(`Replaced ${program}.${checked}`);
  if (flags.keep_running) return;
  const { address, envfile } = flags;
  // The last place names nothing, and so stands for the default address.
  const places = address ? [{ address }] : [...configs, {}].map((each) => ({ ...each, envfile }));
  console.log(await moveServer(cli, places, program));
}
