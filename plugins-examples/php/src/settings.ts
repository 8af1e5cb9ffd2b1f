// From FrankenPHP's options to the program php-fpm and the text of its config files.
import { accessSync, constants, readdirSync } from 'node:fs';
import path from 'node:path';
import { parseSize, readLimits } from 'tsddy/sdk';
import type { AppConfig } from './config.ts';

const SYSTEM_FOLDERS = ['/usr/local/sbin', '/usr/sbin', '/opt/homebrew/sbin'];
const USUAL_MEMORY_LIMIT = 128 * 2 ** 20;

/** All that tells one php-fpm from another. A reload that leaves it the same keeps the processes. */
export interface FpmSettings {
  readonly program: string;
  readonly fewest: number;
  readonly most: number;
  readonly requestsEach: number;
  readonly ini: Readonly<Record<string, string>>;
}

function programsIn(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => /^php-fpm[\d.]*$/.test(name));
  } catch {
    return [];
  }
}

function isExecutable(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** The first `php-fpm`, or else the newest one with a version in its name, as Debian and Alpine have. */
export function findFpm(
  folders = [...(process.env.PATH ?? '').split(path.delimiter), ...SYSTEM_FOLDERS],
): string | undefined {
  const versionOf = (file: string) => path.basename(file).replace(/\D/g, '') || '9999';
  return folders
    .flatMap((folder) => programsIn(folder).map((name) => path.resolve(folder, name)))
    .filter(isExecutable)
    .sort((first, second) => Number(versionOf(second)) - Number(versionOf(first)))[0];
}

/** How many processes run at rest and under load. */
export function processCounts(config: AppConfig, limits = readLimits()) {
  const { num_threads, max_threads = 0, php_ini } = config;
  const usual = 2 * limits.cores;
  const fewest = num_threads || (max_threads > 0 ? Math.min(usual, max_threads) : usual);
  const limit = /^([1-9]\d*)([KMG])$/i.exec(php_ini?.memory_limit ?? '');
  const each = limit ? parseSize(`${limit[1]}${limit[2]}iB`) : USUAL_MEMORY_LIMIT;
  const wanted = max_threads < 0 ? Math.floor(limits.bytes / each) : max_threads;
  return { fewest, most: Math.max(fewest, wanted) };
}

/** Keeps `=`, `;` and `${…}` from being read as syntax. */
const quoted = (text: string) => `"${text.replace(/["\\$]/g, '\\$&')}"`;

/** Words such as `off`, and constants such as `E_ALL & ~E_NOTICE`, mean something only unquoted. */
const WORD = /^(?!none$)[\w.-]+$/i;
const CONSTANTS = /^[~!(]*[A-Z\d_]+\)*( *[&|^] *[~!(]*[A-Z\d_]+\)*)*$/;
const QUOTED_ALREADY = /^"[^"\\$]*"$/;

function iniValue(text: string): string {
  const isBalanced = text.split('(').length === text.split(')').length;
  const isBare = WORD.test(text) || (CONSTANTS.test(text) && isBalanced);
  return isBare || QUOTED_ALREADY.test(text) ? text : quoted(text);
}

/** `folder` has a script that workers are run through, so PHP must be allowed to open it. */
export function iniText({ ini }: FpmSettings, folder: string): string {
  const basedir = ini.open_basedir && { open_basedir: `${ini.open_basedir}:${folder}/` };
  const entries = Object.entries({ ...ini, ...basedir });
  return entries.map(([name, value]) => `${name} = ${iniValue(value)}\n`).join('');
}

export function fpmConfigText({ fewest, most, requestsEach }: FpmSettings, socket: string): string {
  const scaling = `pm = dynamic
pm.start_servers = ${fewest}
pm.min_spare_servers = ${Math.ceil(fewest / 2)}
pm.max_spare_servers = ${fewest}`;
  return `[global]
pid = pid
error_log = /dev/null
log_level = warning
log_limit = 16384
process_control_timeout = 10s

[tsddy]
listen = ${quoted(socket)}
listen.mode = 0600
listen.backlog = 4096
${most > fewest ? scaling : 'pm = static'}
pm.max_children = ${most}
pm.max_requests = ${requestsEach}
clear_env = no
catch_workers_output = yes
decorate_workers_output = no
; The handler sends only files that exist and that the config takes for scripts.
security.limit_extensions =
`;
}
