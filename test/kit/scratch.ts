import { mkdir, mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { freePort } from './ports.ts';

/** Contents by relative path. */
export type Files = Readonly<Record<string, string | Uint8Array>>;

/** A temporary folder, and the free ports that the configs in it use. */
export class Scratch {
  readonly dir: string;
  /** By variable name, such as `PORT` or `PORT_ADMIN`. */
  readonly ports: Record<string, number> = {};

  constructor(dir: string) {
    this.dir = dir;
  }

  static async create(files: Files = {}): Promise<Scratch> {
    const scratch = new Scratch(await realpath(await mkdtemp(path.join(os.tmpdir(), 'tsddy-'))));
    await scratch.write(files);
    return scratch;
  }

  async write(files: Files): Promise<void> {
    for (const [name, content] of Object.entries(files)) {
      const file = path.join(this.dir, name);
      await mkdir(path.dirname(file), { recursive: true });
      await writeFile(file, content);
    }
  }

  async port(name: string): Promise<number> {
    return (this.ports[name] ??= await freePort());
  }

  /** Puts in the folder for `{$DIR}`, and a free port for each `{$PORT…}`. */
  async fill(text: string): Promise<string> {
    const variable = /\{\$(PORT\w*)\}/g;
    for (const [, name = ''] of text.matchAll(variable)) await this.port(name);
    const filled = text.replace(variable, (_, name: string) => String(this.ports[name]));
    return filled.replaceAll('{$DIR}', () => this.dir);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return rm(this.dir, { recursive: true, force: true, maxRetries: 3 });
  }
}
