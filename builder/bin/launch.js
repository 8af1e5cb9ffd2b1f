// Runs under whichever Node started npm, from 20 on, so it is plain JavaScript.
import { spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import path from 'node:path';
import { isatty } from 'node:tty';
import { fileURLToPath } from 'node:url';

const require = createRequire(import.meta.url);
const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'];
/** A terminal sends these to the child as well, and a second one would cut a graceful stop short. */
const FROM_TERMINAL = ['SIGINT', 'SIGQUIT'];

function findNode() {
  for (const name of Object.keys(require('../../package.json').optionalDependencies)) {
    try {
      const manifest = require.resolve(`${name}/package.json`);
      const { os, cpu, bin } = require(manifest);
      const fits = [os].flat().includes(process.platform) && [cpu].flat().includes(process.arch);
      if (fits) return path.join(path.dirname(manifest), bin.node);
    } catch {
      // npm installs only the one that fits this machine.
    }
  }
  if (Number.parseInt(process.versions.node) >= 26) return process.execPath;
  return fail(
    `tsddy's Node 26 for ${process.platform}-${process.arch} is not installed; ` +
      'install tsddy with its optional dependencies, or run it under Node 26',
  );
}

function fail(message) {
  console.error(`Error: ${message}`);
  process.exit(1);
}

/** Runs a TypeScript file of this package under the packaged Node, with this process's arguments. */
export function launch(script) {
  const node = findNode();
  const loader = new URL('typescript.js', import.meta.url).href;
  const args = ['--import', loader, fileURLToPath(script), ...process.argv.slice(2)];
  // The name that it was run by shows in `ps`, and `caddy` makes it stand in for Caddy.
  const argv0 = path.basename(process.argv[1], '.js');
  if (process.execve && process.platform !== 'win32') process.execve(node, [argv0, ...args]);

  const child = spawn(node, args, { stdio: 'inherit', argv0 });
  for (const signal of SIGNALS) {
    const arrivesAnyway = FROM_TERMINAL.includes(signal) && isatty(0);
    process.on(signal, () => arrivesAnyway || child.kill(signal));
  }
  child.on('error', (error) => fail(`cannot run ${node}: ${error.message}`));
  child.on('exit', (status, signal) => process.exit(status ?? 128 + constants.signals[signal]));
}
