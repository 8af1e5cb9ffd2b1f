// From a recipe to the assets of a build, and the lock that describes them.
import { readFile, realpath, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { home } from '../registry/home.ts';
import { capture } from '../registry/subprocess.ts';
import { ConfigError } from '../sdk/index.ts';
import { foreignAddons } from './apps/targets.ts';
import { bundle, loaderCalling } from './bundle/bundle.ts';
import { below } from './bundle/layout.ts';
import { coreAsLocked, coreDependencies, coreIdentity } from './core-record.ts';
import { LOCK_VERSION, type Lock, type Recipe } from './lock.ts';
import { scriptOf } from './output/script.ts';
import { checkIntegrity, install } from './packages/install.ts';
import { checkPluginPeers } from './packages/plugin-peers.ts';
import type { Files } from './packages/snapshot.ts';
import { temporaryFolder, type Surroundings } from './packages/sources.ts';
import { noticesOf, type Notice } from './release/licenses.ts';
import type { Target } from './targets.ts';

export const CHECK_TIMEOUT = 60_000;

/** The code of a build for one target. */
export interface Assembly {
  readonly assets: Files;
  readonly warnings: readonly string[];
  readonly libraries: Lock['core']['dependencies'];
  readonly notices: readonly Notice[];
}

export async function assemble(
  recipe: Recipe,
  target: Target,
  around: Surroundings,
  core = home,
): Promise<Assembly> {
  await using scratch = await temporaryFolder();
  const layout = { core: await realpath(core), stage: await realpath(scratch.path) };
  await install({ ...recipe.plugins, ...recipe.replace }, target, layout.stage, around);
  checkPluginPeers(recipe.plugins);
  const { assets, inputs, carried, warnings } = await bundle(layout, recipe, target);
  for (const name of Object.keys(recipe.replace)) {
    if (inputs.some((file) => below(path.join(layout.stage, 'node_modules', name), file))) continue;
    throw new ConfigError(`--replace: nothing in this build imports ${name}`, {
      hint: 'a plugin is added by --with',
    });
  }
  const foreign = foreignAddons(recipe, layout.stage, target);
  return {
    assets,
    warnings: [...warnings, ...foreign],
    libraries: coreDependencies(layout, inputs),
    notices: noticesOf(inputs, carried),
  };
}

/** As `assemble`, with exactly the libraries of the lock. */
export async function assembleFrozen(
  lock: Lock,
  target: Target,
  around: Surroundings,
): Promise<Assembly> {
  const locked = lock.core.dependencies;
  let assembly = await assemble(lock, target, around);
  if (!isDeepStrictEqual(Object.keys(assembly.libraries).sort(), Object.keys(locked).sort())) {
    assembly = await assemble(lock, target, around, await coreAsLocked(lock, around.npm));
  }
  for (const id of Object.keys({ ...locked, ...assembly.libraries })) {
    checkIntegrity(id, locked[id] ?? 'nothing', assembly.libraries[id]);
  }
  return assembly;
}

/** Loads the code under `node`, which proves that it does load, and locks it with its module IDs. */
export async function probe(
  recipe: Recipe,
  { assets, libraries }: Assembly,
  node: string,
): Promise<Lock> {
  await using scratch = await temporaryFolder();
  const script = path.join(scratch.path, 'probe.cjs');
  const report = path.join(scratch.path, 'modules.json');
  await writeFile(script, scriptOf(assets, await loaderCalling('probeScript(assets)')));
  await capture('the modules do not load', [node, script, report], {
    cwd: scratch.path,
    timeout: CHECK_TIMEOUT,
  });
  const modules: [id: string, owner: string][] = JSON.parse(
    await readFile(report, 'utf8').catch(() => {
      throw new ConfigError(
        'the modules do not load: a plugin ends the process, or waits forever, when it is imported',
      );
    }),
  );
  const modulesOf = (name: string) =>
    modules.flatMap(([id, owner]) => (owner === name ? [id] : []));
  const plugins = Object.entries(recipe.plugins).map(([name, locked]) => [
    name,
    { ...locked, modules: modulesOf(name) },
  ]);
  return {
    ...recipe,
    lockVersion: LOCK_VERSION,
    core: { ...coreIdentity(), modules: modulesOf('tsddy'), dependencies: libraries },
    plugins: Object.fromEntries(plugins),
  };
}
