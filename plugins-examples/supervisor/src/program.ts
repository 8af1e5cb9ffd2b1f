import { spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import { messageOf, parseDuration, type Context } from 'tsddy/sdk';
import type { Definition, Output } from './config.ts';
import { fillTemplates } from './template.ts';

/** One replica of a definition, with defaults and placeholders filled in. Equal ones are the same. */
export interface Program {
  readonly command: readonly string[];
  readonly replica: number;
  readonly cwd?: string;
  readonly env: Readonly<Record<string, string>>;
  readonly user?: { readonly uid: number; readonly gid: number };
  readonly stdout: Output;
  readonly stderr: Output;
  readonly restartPolicy: NonNullable<Definition['restart_policy']>;
  readonly restartsOnReload: boolean;
  readonly stopSignal: NodeJS.Signals;
  readonly gracePeriod: number;
}

const isSignal = (name: string): name is NodeJS.Signals => Object.hasOwn(constants.signals, name);

/** Node cannot look up other users than its own, so `id` is asked. */
function findUser(name: string) {
  function id(flag: string): number {
    const { status, stdout, error } = spawnSync('id', [flag, '--', name], { encoding: 'utf8' });
    if (error) throw new Error(`cannot look up the user ${name}: ${error.message}`);
    if (status !== 0) throw new Error(`there is no user ${name}`);
    return Number(stdout);
  }
  return { uid: id('-u'), gid: id('-g') };
}

function replicasOf(definition: Definition, index: number, ctx: Context): Program[] {
  /** Converts a setting, so that an error points at it. */
  function read<Name extends keyof Definition, T>(
    name: Name,
    convert: (value: Definition[Name]) => T,
  ): T {
    try {
      return convert(definition[name]);
    } catch (error) {
      throw ctx.error(messageOf(error), 'supervise', index, name);
    }
  }
  const shared = {
    user: read('user', (name) => (name ? findUser(name) : undefined)),
    restartPolicy: definition.restart_policy || 'always',
    restartsOnReload: definition.on_reload === 'restart',
    stopSignal: read('stop_signal', (name) => {
      if (name && isSignal(name)) return name;
      if (name)
        ctx.warn(
          `"${name}" is not a signal such as SIGTERM, so SIGINT is sent`,
          'supervise',
          index,
          'stop_signal',
        );
      return 'SIGINT' as const;
    }),
    gracePeriod: read('termination_grace_period', (period = '') =>
      parseDuration(period === '' ? '10s' : period),
    ),
  };

  return Array.from({ length: definition.replicas ?? 1 }, (_, replica) => {
    const fill = (text: string) => fillTemplates(text, replica, (part) => ctx.placeholders(part)());
    function output({ type, file }: Output = { type: 'log' }): Output {
      if (type === 'file' && file) return { type, file: fill(file) };
      if (type === 'file') throw new Error('an output of the type file needs a file');
      if (file)
        ctx.warn(`an output of the type ${type} does not go to ${file}`, 'supervise', index);
      return { type };
    }
    return {
      ...shared,
      replica,
      command: read('command', (words) => words.map(fill)),
      cwd: read('dir', (dir) => dir && fill(dir)),
      env: read('env', (env = {}) =>
        Object.fromEntries(Object.entries(env).map(([name, value]) => [name, fill(value)])),
      ),
      stdout: read('redirect_stdout', output),
      stderr: read('redirect_stderr', output),
    };
  });
}

/** Every replica of every definition. */
export const programsOf = (definitions: readonly Definition[], ctx: Context): Program[] =>
  definitions.flatMap((definition, index) => replicasOf(definition, index, ctx));
