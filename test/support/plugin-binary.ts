// One binary with every first-party plugin, which all end-to-end tests of those plugins share.
import { createHash } from 'node:crypto';
import { existsSync, globSync, readFileSync, statSync } from 'node:fs';
import { mkdir, readdir, rm, utimes } from 'node:fs/promises';
import path from 'node:path';
import { firstPartyNames } from '../../registry/first-party.ts';
import { root, start, workspace } from './program.ts';

const CACHE = path.join(root, 'node_modules/.cache/plugin-binary');
const SOURCES = ['{builder,core,modules,plugins-examples,registry,sdk}/**/*', 'package.json'];
const KEEP_MS = 15 * 60_000;

function hashOfSources() {
  const hash = createHash('sha256');
  const exclude = ['**/node_modules', '**/*.test.ts', '**/*.md'];
  for (const file of globSync(SOURCES, { cwd: root, exclude }).sort()) {
    const full = path.join(root, file);
    if (statSync(full).isFile()) hash.update(`${file}\0`).update(readFileSync(full));
  }
  return hash.digest('hex').slice(0, 16);
}

/** Each binary takes 150 MB, so those of other sources go once no test can still be using them. */
async function prune() {
  for (const name of await readdir(CACHE)) {
    const folder = path.join(CACHE, name);
    const changed = statSync(folder, { throwIfNoEntry: false })?.mtimeMs;
    if (changed < Date.now() - KEEP_MS) await rm(folder, { recursive: true, force: true });
  }
}

/** tsbuild renames the binary into place, so two test workers that build at once do no harm. */
async function findOrBuild() {
  const folder = path.join(CACHE, hashOfSources());
  const binary = path.join(folder, 'tsddy');
  if (existsSync(binary)) return utimes(folder, new Date(), new Date()).then(() => binary);
  await mkdir(CACHE, { recursive: true });
  await prune();
  const tsbuild = [process.execPath, path.join(root, 'builder/bin/tsbuild.js')];
  const plugins = firstPartyNames().flatMap((name) => ['--with', name]);
  const outputs = ['--output', binary, '--lock', path.join(folder, 'modules.lock')];
  const building = start([...tsbuild, ...plugins, ...outputs], { cwd: root });
  if ((await building.exited) !== 0) throw new Error(`tsbuild failed:\n${building.stderr}`);
  return binary;
}

let binary;

/** The path of the binary. It is built on first use, and again when a source has changed. */
export const pluginBinary = () => (binary ??= findOrBuild());

/** A `workspace` whose program is that binary. */
export const pluginWorkspace = async (files, options) =>
  workspace(files, { ...options, program: [await pluginBinary()] });
