import path from 'node:path';
import type { BuildOptions, BuildResult } from '../options.ts';
import { TARGET_NAMES } from '../targets.ts';
import { defineCommand, table } from './command.ts';

export const REGISTRY_FLAG = {
  value: 'URL',
  help: "The npm registry, in place of .npmrc's default one.",
} as const;

export const WITH_FLAG = {
  value: 'SPEC',
  multiple: true,
  help: 'A plugin: NAME[@RANGE], NAME=PATH, a .ts file, a tarball or a git URL.',
} as const;

export const APP_FLAG = {
  value: 'NAME=FILE',
  multiple: true,
  help: 'A Node app, which becomes the directive NAME.',
} as const;

const OUTPUT_FLAGS = {
  output: { value: 'FILE', short: 'o', help: 'Where to write it. ./tsddy by default.' },
  target: { value: 'NAME', help: `${TARGET_NAMES.join(', ')}.` },
  runtime: { value: 'VERSION', help: 'The release of Node to build on.' },
  format: { value: 'KIND', help: 'binary, or js for a script that needs Node 26.' },
  lock: { value: 'FILE', help: 'The lock. ./modules.lock by default.' },
  registry: REGISTRY_FLAG,
} as const;

const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? '' : 's'}`;
const secondsSince = (start: number) => `${((performance.now() - start) / 1000).toFixed(1)} s`;

function summaryOf({
  output,
  bytes,
  target,
  runtime,
  plugins,
  standardModules,
  notes,
}: BuildResult): string {
  const modules = standardModules.length + plugins.flatMap((plugin) => plugin.modules).length;
  const shown = path.relative('.', output).startsWith('..') ? output : path.relative('.', output);
  return [
    table(plugins.map(({ name, version, modules: ids }) => [`${name} ${version}`, ids.join(', ')])),
    ...notes.map((note) => `Note: ${note}`),
    `Built ${shown} in ${secondsSince(0)}: ${counted(plugins.length, 'plugin')}, ${counted(modules, 'module')}, ` +
      `${(bytes / 1e6).toFixed(1)} MB, for ${target} on Node ${runtime}`,
  ]
    .filter(Boolean)
    .join('\n');
}

async function buildAndReport(options: BuildOptions): Promise<void> {
  const { build } = await import('../build.ts');
  let started: number | undefined;
  const endStep = (ending: string) => started !== undefined && process.stderr.write(`${ending}\n`);
  function onStep(step: string): void {
    endStep(secondsSince(started ?? 0));
    started = performance.now();
    process.stderr.write(`${step}... `);
  }
  const result = await build({
    ...options,
    onStep: process.stderr.isTTY ? onStep : undefined,
  }).catch((error) => {
    endStep('failed');
    throw error;
  });
  endStep(secondsSince(started ?? 0));
  for (const warning of result.warnings) console.error(`Warning: ${warning}`);
  console.log(summaryOf(result));
}

export const build = defineCommand({
  summary: 'Builds a server with these plugins, and writes modules.lock. The default command.',
  // `--with a b` reads as two plugins.
  words: [0, Infinity],
  flags: {
    with: WITH_FLAG,
    app: APP_FLAG,
    replace: {
      value: 'NAME=PLACE',
      multiple: true,
      help: 'Takes a plugin or a dependency from elsewhere.',
    },
    without: { value: 'ID', multiple: true, help: 'Leaves a standard module and its code out.' },
    embed: {
      value: '[ALIAS:]DIR',
      multiple: true,
      help: 'Puts a folder into the embedded file system.',
    },
    frozen: { help: 'Builds exactly what the lock says, or fails.' },
    ...OUTPUT_FLAGS,
  },
  run(flags, words) {
    if (words.length > 0 && !flags.with)
      throw new Error(`unexpected argument "${words[0]}"; a plugin follows --with`);
    return buildAndReport({ ...flags, with: flags.with && [...flags.with, ...words] });
  },
});

export const update = defineCommand({
  summary:
    'Moves the locked plugins, or the named ones, to the newest versions that fit, and builds.',
  usage: '[NAME[@RANGE]...]',
  words: [0, Infinity],
  flags: OUTPUT_FLAGS,
  run: (flags, names) => buildAndReport({ ...flags, update: names }),
});

export const add = defineCommand({
  summary: 'Adds plugins to the lock, and builds.',
  usage: 'SPEC...',
  words: [1, Infinity],
  flags: OUTPUT_FLAGS,
  run: (flags, specs) => buildAndReport({ ...flags, add: specs }),
});

export const remove = defineCommand({
  summary: 'Removes plugins from the lock, and builds.',
  usage: 'NAME...',
  words: [1, Infinity],
  flags: OUTPUT_FLAGS,
  run: (flags, names) => buildAndReport({ ...flags, remove: names }),
});

export const pack = defineCommand({
  summary: 'Builds the lock, and writes archives, Debian packages, licences and checksums.',
  flags: {
    target: { value: 'NAME', multiple: true, help: `${TARGET_NAMES.join(', ')}, or all.` },
    output: { value: 'DIR', short: 'o', help: 'The folder for the files. ./release by default.' },
    revision: { value: 'TEXT', help: 'Follows the version and a plus sign, as in 0.2.0+acme3.' },
    maintainer: { value: 'TEXT', help: 'For the Debian packages, as "Name <address>".' },
    lock: OUTPUT_FLAGS.lock,
    registry: REGISTRY_FLAG,
  },
  async run(flags) {
    const { release } = await import('../release/release.ts');
    console.log((await release(flags)).join('\n'));
  },
});
