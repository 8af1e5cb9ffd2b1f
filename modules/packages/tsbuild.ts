import { existsSync } from 'node:fs';
import path from 'node:path';
import { ConfigError } from '../../sdk/index.ts';

/** The command that starts tsbuild: $TSBUILD, or else the first on the PATH or in ./node_modules. */
export function findTsbuild(): string[] {
  const folders = [
    ...(process.env.PATH ?? '').split(path.delimiter).filter(Boolean),
    'node_modules/.bin',
  ];
  // On Windows npm's bins are batch files, which only a shell would run.
  const script = 'tsddy/builder/bin/tsbuild.js';
  const names =
    process.platform === 'win32' ? [`node_modules/${script}`, `../${script}`] : ['tsbuild'];
  const candidates = folders.flatMap((folder) => names.map((name) => path.resolve(folder, name)));
  const found = (process.env.TSBUILD ? [path.resolve(process.env.TSBUILD)] : candidates).find(
    existsSync,
  );
  if (found) return process.platform === 'win32' ? ['node', found] : [found];
  throw new ConfigError(
    `this needs tsbuild, which is not ${process.env.TSBUILD ? `at ${process.env.TSBUILD}` : 'on the PATH'}`,
    {
      hint: 'with Node 20 or later, run "npm install --global <the tarball or git URL of tsddy>", or set TSBUILD to its path',
    },
  );
}
