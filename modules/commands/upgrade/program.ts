// Which file this program is, and so which one an upgrade starts.
import { realpathSync, statSync } from 'node:fs';
import path from 'node:path';

const isBinary = () => process.getBuiltinModule('node:sea').isSea();

function realPathOf(file: string): string | undefined {
  try {
    return realpathSync(file);
  } catch {
    return undefined;
  }
}

/** The path by which the executable was started. If that is a link, it may later lead to another. */
function executableAsCalled(): string {
  const { argv0, execPath, env } = process;
  const folders = path.basename(argv0) === argv0 ? (env.PATH ?? '').split(path.delimiter) : [''];
  const candidates = folders.map((folder) => path.resolve(folder, argv0));
  return candidates.find((file) => realPathOf(file) === execPath) ?? execPath;
}

/** This program, as it was found on the disk at the moment that this was made. */
export class Program {
  /** The binary, or else the script. */
  readonly file: string;
  /** Starts whatever is there now. The arguments follow. */
  readonly command: readonly [string, ...string[]];

  constructor() {
    const { execArgv, execPath, argv } = process;
    this.file = isBinary() ? executableAsCalled() : String(argv[1]);
    const nodeOptions = execArgv.length > 0 ? [`--node-options=${execArgv.join(' ')}`] : [];
    this.command = isBinary() ? [this.file, ...nodeOptions] : [execPath, ...execArgv, this.file];
  }

  isAt(file: string): boolean {
    return realPathOf(file) === (realPathOf(this.file) ?? this.file);
  }

  /** Differs after the file has been replaced. */
  stamp(): string {
    const stats = statSync(this.file, { throwIfNoEntry: false });
    return `${stats?.ino} ${stats?.ctimeMs}`;
  }
}
