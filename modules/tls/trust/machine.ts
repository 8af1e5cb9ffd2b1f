import { spawn } from 'node:child_process';
import type { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import os from 'node:os';
import { text } from 'node:stream/consumers';

/** What the trust stores need of the machine they are on. */
export interface Machine {
  readonly platform: NodeJS.Platform;
  /** What the system's own paths begin with. */
  readonly root: string;
  readonly home: string;
  /** Runs a program without a shell, and gives its output. Rejects unless it succeeds. */
  run(command: readonly string[], options?: { asRoot?: boolean }): Promise<string>;
}

/** A root certificate on its way into or out of trust stores. */
export interface Anchor {
  readonly certificate: X509Certificate;
  /** A file that holds it. */
  readonly file: string;
  /** What it is called in a store. Safe as a file's name. */
  readonly label: string;
}

export interface TrustStore {
  readonly name: string;
  add(anchor: Anchor): Promise<unknown>;
  remove(anchor: Anchor): Promise<unknown>;
}

export const thisMachine = (): Machine => ({
  platform: process.platform,
  root: '/',
  home: os.homedir(),
  async run(command, { asRoot } = {}) {
    const [program = '', ...args] =
      asRoot && process.getuid?.() ? ['sudo', '--', ...command] : command;
    const child = spawn(program, args, { stdio: ['inherit', 'pipe', 'pipe'] });
    const [[status], output, errors] = await Promise.all([
      once(child, 'close').catch((cause: unknown) => {
        throw new Error(`cannot run ${program}; is it installed?`, { cause });
      }),
      text(child.stdout),
      text(child.stderr),
    ]);
    if (status !== 0) throw new Error(`${command.join(' ')} failed: ${(errors || output).trim()}`);
    return output;
  },
});
