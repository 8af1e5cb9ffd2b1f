import { execFile, type ExecFileOptions } from 'node:child_process';
import { ConfigError } from '../sdk/index.ts';

/** Runs a program and returns its output. On failure, the error is `what` and the program's own words. */
export function capture(
  what: string,
  [file = '', ...args]: readonly string[],
  options: ExecFileOptions = {},
): Promise<string> {
  return new Promise((resolve, reject) => {
    const all = { maxBuffer: 256 * 1024 * 1024, ...options, encoding: 'utf8' } as const;
    const child = execFile(file, args, all, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const silent = error.killed
        ? 'it did not finish in time'
        : `it ended with ${error.signal ?? error.code}`;
      const said = error.code === 'ENOENT' ? `${file} is not installed` : stderr.trim() || silent;
      reject(new ConfigError(`${what}:${said.includes('\n') ? '\n' : ' '}${said}`));
    });
    child.stdin?.end();
  });
}
