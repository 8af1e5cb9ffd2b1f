import { existsSync } from 'node:fs';
import { copyFile, rm } from 'node:fs/promises';
import path from 'node:path';
import { capture } from './subprocess.ts';

/** On Windows `npm` is a batch file, and a shell would read the ranges in its arguments. */
function npmCommand(): string[] {
  if (process.platform !== 'win32') return ['npm'];
  const script = (process.env.PATH ?? '')
    .split(path.delimiter)
    .map((folder) => path.join(folder, 'node_modules/npm/bin/npm-cli.js'))
    .find(existsSync);
  return script ? [process.execPath, script] : ['npm'];
}

/** The nearest folder with an .npmrc or a package, as the one whose settings apply. */
function projectOf(folder: string): string | undefined {
  if (['.npmrc', 'package.json'].some((name) => existsSync(path.join(folder, name)))) return folder;
  return path.dirname(folder) === folder ? undefined : projectOf(path.dirname(folder));
}

/** The user's own npm client, with their registries, scopes and tokens. It runs no scripts. */
export class Npm {
  readonly #cwd: string;
  readonly #project: string;
  readonly #flags: string[];

  constructor(cwd: string, registry?: string) {
    this.#cwd = cwd;
    this.#project = projectOf(cwd) ?? cwd;
    this.#flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--no-update-notifier'];
    this.#flags.push('--loglevel=error', '--global=false', '--workspaces=false', '--dry-run=false');
    if (registry) this.#flags.push(`--registry=${registry}`);
  }

  /** `what` begins the error if it fails. */
  run(what: string, args: readonly string[], env: NodeJS.ProcessEnv = {}): Promise<string> {
    return this.#run(what, this.#project, args, env);
  }

  /** Runs in another project, with the settings of the user's. */
  async runIn(project: string, what: string, args: readonly string[]): Promise<string> {
    const settings = path.join(this.#project, '.npmrc');
    const copy = path.join(project, '.npmrc');
    if (existsSync(settings)) await copyFile(settings, copy);
    return this.#run(what, project, args, {}).finally(() => rm(copy, { force: true }));
  }

  async #run(
    what: string,
    project: string,
    args: readonly string[],
    env: NodeJS.ProcessEnv,
  ): Promise<string> {
    const command = [...npmCommand(), ...this.#flags, `--prefix=${project}`, ...args];
    try {
      return await capture(what, command, { cwd: this.#cwd, env: { ...process.env, ...env } });
    } catch (error) {
      // From 12 on, npm takes no URL unless it is told to, since it might run what it finds there.
      // Here nothing runs and all is locked by its hash, so only a user's own setting forbids it.
      const kind = /\bEALLOW(GIT|REMOTE)\b/.exec(String(error))?.[1]?.toLowerCase();
      const setting = kind && `npm_config_allow_${kind}`;
      if (setting && !env[setting]) {
        const chosen = await this.#run(what, project, ['config', 'list'], env);
        if (!new RegExp(`^allow-${kind} = `, 'm').test(chosen))
          return this.#run(what, project, args, { ...env, [setting]: 'all' });
      }
      if (error instanceof Error) error.message = withoutBoilerplate(error.message);
      throw error;
    }
  }
}

/** A frame of a stack trace, or a line of the error's fields that npm prints after it. */
const TRACE = /^ {4,}(at |\w+: )|^ *\}$/;

/** npm's words on a failure, without its prefixes, its general advice and its stack trace. */
export function withoutBoilerplate(message: string): string {
  return message
    .split('\n')
    .map((line) => line.replace(/^npm (error|ERR!)( \d{3}\b)? ?/, '  '))
    .filter((line) => !TRACE.test(line))
    .filter((line) => line.trim() && !/complete log|Note that you can|tarball, folder/.test(line))
    .join('\n');
}
