import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { Npm } from '../../registry/npm.ts';
import { APP_FLAG, REGISTRY_FLAG, WITH_FLAG } from './build-commands.ts';
import { defineCommand } from './command.ts';
import { interrupted } from './interrupted.ts';

export const create = defineCommand({
  summary: 'Makes a plugin package, with tests, in a new folder.',
  usage: 'NAME',
  words: [1, 1],
  flags: {
    kind: {
      value: 'KIND',
      help: 'handler (the default), matcher, dns, storage, issuer, app, adapter or command.',
    },
    'no-install': { help: 'Does not run npm install in it.' },
  },
  async run({ kind = 'handler', 'no-install': skipsInstall }, [name = '']) {
    const { scaffold, vendorCore } = await import('../authoring/scaffold.ts');
    const { folder, id } = await scaffold(name, kind, process.cwd());
    await vendorCore(folder);
    console.log(`Made ${path.relative('.', folder)}, with the module ${id} in src/index.ts.`);
    if (skipsInstall) return;
    await new Npm(process.cwd()).runIn(folder, 'npm install failed in it', [
      'install',
      '--prefer-offline',
      '--include=dev',
      // The lock is to work with whichever registry a clone uses.
      '--omit-lockfile-registry-resolved',
    ]);
    console.log('In it, try "npm test" and "npx tsbuild dev -- run".');
  },
});

export const test = defineCommand({
  summary: "Runs a plugin's tests with node --test, under tsddy's own Node.",
  usage: '[-- ARGUMENT...]',
  words: [0, Infinity],
  flags: {},
  async run(_flags, args) {
    const hooks = ['--import', import.meta.resolve('../bin/typescript.js')];
    return (
      spawnSync(process.execPath, [...hooks, '--test', ...args], { stdio: 'inherit' }).status ?? 1
    );
  },
});

const INSPECT_FLAG = { value: '[HOST:]PORT', implied: '127.0.0.1:9229' } as const;

export const dev = defineCommand({
  summary:
    "Runs tsddy with this folder's plugin or the files named, and restarts it on each change.",
  usage: '[-- COMMAND...]',
  words: [0, Infinity],
  flags: {
    with: WITH_FLAG,
    app: APP_FLAG,
    inspect: { ...INSPECT_FLAG, help: 'Lets a debugger attach, at 127.0.0.1:9229 by default.' },
    'inspect-brk': { ...INSPECT_FLAG, help: 'The same, and waits for it at each start.' },
    'raw-logs': { help: "Leaves the server's logs and stacks as it writes them." },
    registry: REGISTRY_FLAG,
  },
  async run(flags, args) {
    const authoring = await import('../authoring/dev.ts');
    await authoring.dev(args.length > 0 ? args : ['run'], flags, interrupted());
  },
});
