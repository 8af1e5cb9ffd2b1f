// Where a server keeps its data and its autosaved config: in folders named `tsddy`, or, under the
// name `caddy`, in Caddy's own. docs/coming-from-caddy.md has the rules.
import { existsSync, mkdirSync, readdirSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { programName, type Host } from '../sdk/index.ts';

type Directories = Host['directories'];

const KINDS = {
  data: { variable: 'XDG_DATA_HOME', underHome: '.local/share' },
  config: { variable: 'XDG_CONFIG_HOME', underHome: '.config' },
};

type Kind = keyof typeof KINDS;

const AUTOSAVE = 'autosave.json';
const CADDY_DATA = ['certificates', 'acme', 'pki'];
/** Some systems keep the config in the data folder, and our unit keeps it in `config` there. */
const NOT_DATA = [AUTOSAVE, 'config', 'locks', 'last_clean.json', 'instance.uuid'];

/**
 * Version 0.1.0 used our folders under any name, and what it has stored must stay in use. This file
 * marks a folder that was begun later, beside Caddy's, so that a trial does not hide Caddy's data.
 * The command `take-over` writes it too.
 */
const markerIn = (folder: string, kind: Kind) => path.join(folder, `.caddy-${kind}-wins`);

function home(): string {
  try {
    return os.homedir();
  } catch {
    // A container's user may have no entry in the password file.
    return '.';
  }
}

function ownFolder(kind: Kind): string {
  const { variable, underHome } = KINDS[kind];
  const chosen = process.env[variable];
  if (chosen) return path.resolve(chosen, 'tsddy');
  if (process.platform === 'win32') return path.resolve(process.env.AppData ?? home(), 'tsddy');
  const below = process.platform === 'darwin' ? 'Library/Application Support' : underHome;
  return path.resolve(home(), below, 'tsddy');
}

/** Without the variable for the home folder, Caddy asks no password file and takes `./caddy`. */
function caddyFolder(kind: Kind): string {
  const { env, platform } = process;
  const isChosen = Boolean(env[KINDS[kind].variable]);
  if (!isChosen && !(platform === 'win32' ? env.AppData : env.HOME)) return path.resolve('caddy');
  const isCapital = !isChosen && (platform === 'win32' || platform === 'darwin');
  return path.resolve(ownFolder(kind), '..', isCapital ? 'Caddy' : 'caddy');
}

/** Whether there is a file at or below a path. A place that this user may not look into counts. */
function mayHoldFile(place: string): boolean {
  try {
    if (!statSync(place).isDirectory()) return true;
    return readdirSync(place).some((name) => mayHoldFile(path.join(place, name)));
  } catch (error) {
    return Object(error).code === 'EACCES';
  }
}

function weHaveUsed(folder: string, kind: Kind): boolean {
  if (kind === 'config') return existsSync(path.join(folder, AUTOSAVE));
  try {
    return readdirSync(folder)
      .filter((name) => !name.startsWith('.') && !NOT_DATA.includes(name))
      .some((name) => mayHoldFile(path.join(folder, name)));
  } catch {
    return false;
  }
}

function caddyHasUsed(folder: string, kind: Kind): boolean {
  const names = kind === 'data' ? CADDY_DATA : [AUTOSAVE];
  return names.some((name) => mayHoldFile(path.join(folder, name)));
}

const isSameFolder = (one: string, other: string) =>
  existsSync(one) && existsSync(other) && realpathSync(one) === realpathSync(other);

/** The folder to use, and Caddy's if the user should hear that it is not that one. */
function choose(kind: Kind): [used: string, caddys?: string] {
  const [own, caddys] = [ownFolder(kind), caddyFolder(kind)];
  if (programName() === 'caddy') {
    if (!weHaveUsed(own, kind) || isSameFolder(own, caddys)) return [caddys];
    if (!caddyHasUsed(caddys, kind)) return [own];
    return existsSync(markerIn(own, kind)) ? [caddys] : [own, caddys];
  }
  if (weHaveUsed(own, kind)) return [own];
  // Behind a closed folder of ours anything might lie, and nothing can be stored.
  if (!existsSync(own) && mayHoldFile(own)) return [own];
  const beside = path.resolve(own, '../caddy');
  // Beside /var/lib/tsddy lies the home of Debian's user `caddy`, with its folders further down.
  const inHome = path.resolve(ownFolder('data'), '../caddy', KINDS[kind].underHome, 'caddy');
  return [own, [caddys, beside, inHome].find((folder) => caddyHasUsed(folder, kind))];
}

const choices = new Map<string, Directories>();

/** They follow the environment, but not what appears in the folders while the process runs. */
export function defaultDirectories(): Directories {
  const key = JSON.stringify([ownFolder, caddyFolder].map((of) => [of('data'), of('config')]));
  return choices.getOrInsertComputed(key, () => {
    const [[data, caddyData], [config, caddyConfig]] = [choose('data'), choose('config')];
    return { data, config, caddy: { data: caddyData, config: caddyConfig } };
  });
}

/** To be called before a server writes to its folders. */
export function markNewFolders(directories: Directories): void {
  if (programName() === 'caddy') return;
  for (const kind of ['data', 'config'] as const) {
    if (!directories.caddy?.[kind]) continue;
    try {
      mkdirSync(directories[kind], { recursive: true, mode: 0o700 });
      writeFileSync(markerIn(directories[kind], kind), '');
    } catch {
      // Then no data can be stored there either.
    }
  }
}
