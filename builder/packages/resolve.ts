import { statSync } from 'node:fs';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import semver from 'semver';
import { readManifest } from '../../registry/manifest.ts';
import { ConfigError, messageOf } from '../../sdk/index.ts';
import { isScript } from '../authoring/one-file.ts';
import { PACKAGE_NAME, type LockedPackage, type Packages } from '../lock.ts';
import { providedNames, resolveDependencies } from './dependencies.ts';
import { admits, checkPeerRange } from './peer-range.ts';
import { bundledDependencies } from './package-files.ts';
import { fetchPackage, localPath, registryName, type Surroundings } from './sources.ts';
import {
  FIRST_PARTY,
  gitSource,
  parseGitSource,
  parseLocation,
  unpinned,
  withoutCredentials,
  type Wanted,
} from './specs.ts';

/** A package that has been chosen, though not yet its dependencies. */
export interface Chosen {
  readonly name: string;
  readonly folder: string;
  readonly locked: LockedPackage;
}

/** What the rest of the build means for one package's dependencies. */
export interface Neighbours {
  /** The plugins, which stand in for peers of the same name. */
  readonly plugins: readonly string[];
  readonly replaced: readonly string[];
}

/** Fetches the newest package that fits. */
export async function choose(wanted: Wanted, around: Surroundings): Promise<Chosen> {
  const { folder, integrity, source = wanted.source } = await fetchPackage(wanted, around);
  const manifest = readManifest(folder);
  const { name = manifest.name ?? '', range } = wanted;
  const version = semver.valid(manifest.version) ?? '0.0.0';
  if (!PACKAGE_NAME.test(name) || name === 'tsddy') {
    const hint =
      name === 'tsddy' ? "to build with another core, run that copy's tsbuild" : 'write NAME=PATH';
    throw new ConfigError(`${source ?? name} cannot be built in under the name "${name}"`, {
      hint,
    });
  }
  const isFixed = source === FIRST_PARTY || source?.startsWith('file:');
  if (isFixed && range && range !== 'latest' && !admits(range, version, source === FIRST_PARTY)) {
    throw new ConfigError(`${name}@${range} was asked for, but ${source} has version ${version}`);
  }
  checkPeerRange(name, manifest);
  return {
    name,
    folder,
    locked: { version, integrity, source, range: isFixed ? undefined : range },
  };
}

/** Whether a locked package still answers a request. A folder is always looked at again. */
export function stillFits(wanted: Wanted, locked: LockedPackage): boolean {
  const source = wanted.source && withoutCredentials(wanted.source);
  if (unpinned(locked.source) !== source) return false;
  if (wanted.source === FIRST_PARTY || wanted.source?.startsWith('file:')) return false;
  if (wanted.range === locked.range) return true;
  return (
    registryName(wanted) !== undefined && semver.satisfies(locked.version, wanted.range ?? '*')
  );
}

function requirementsOf({ folder }: Chosen, { plugins, replaced }: Neighbours): [string, string][] {
  const manifest = readManifest(folder);
  const peers = Object.entries(manifest.peerDependencies ?? {}).filter(
    ([name]) => !plugins.includes(name) && !manifest.peerDependenciesMeta?.[name]?.optional,
  );
  const all = {
    ...Object.fromEntries(peers),
    ...manifest.dependencies,
    ...manifest.optionalDependencies,
  };
  const present = [...providedNames(), ...replaced, ...bundledDependencies(folder)];
  return Object.entries(all).filter(([name]) => !present.includes(name));
}

/** Where a relative path leads from a package in a repository: to the same commit. */
function inRepository({ source }: LockedPackage, range: string): Wanted | undefined {
  const [, relative] = /^(?:file:(?!\/)|(?=\.\.?\/))(.*)/.exec(range) ?? [];
  if (!relative || !source?.startsWith('git+')) return undefined;
  const { subfolder = '', ...commit } = parseGitSource(source);
  return { source: gitSource({ ...commit, subfolder: path.posix.join(subfolder, relative) }) };
}

/** Locks a package's dependencies. Those of `earlier` stay for as long as it requires the same. */
export async function withDependencies(
  chosen: Chosen,
  earlier: LockedPackage | undefined,
  neighbours: Neighbours,
  around: Surroundings,
  ancestors: readonly string[] = [],
): Promise<LockedPackage> {
  const { name, locked } = chosen;
  const origin = localPath(locked.source, around.cwd);
  const requires: Record<string, string> = {};
  const local: Packages = {};
  for (const [dependency, range] of requirementsOf(chosen, neighbours)) {
    const refuse = (why: string) =>
      new ConfigError(`${name} depends on ${dependency}@${withoutCredentials(range)}: ${why}`);
    let place: Wanted;
    try {
      place = inRepository(locked, range) ?? parseLocation(range, origin ?? around.cwd, around.cwd);
    } catch (error) {
      throw refuse(messageOf(error));
    }
    const isPath = place.source?.startsWith('file:');
    if (!isPath && !inRepository(locked, range)) requires[dependency] = range;
    else if (isPath && (!origin || !(statSync(origin).isDirectory() || isScript(origin))))
      throw refuse('only a folder may depend on a path');
    else if (!ancestors.includes(dependency)) {
      const child = await choose({ name: dependency, ...place }, around);
      const before = earlier?.dependencies?.[dependency];
      local[dependency] = await withDependencies(child, before, neighbours, around, [
        ...ancestors,
        name,
      ]);
    }
  }

  const kept = Object.entries(earlier?.dependencies ?? {}).filter(
    ([, each]) => !localPath(each.source, around.cwd) && each.source !== FIRST_PARTY,
  );
  const recorded = Object.fromEntries(
    Object.entries(requires).map(([dependency, range]) => [dependency, withoutCredentials(range)]),
  );
  const published = isDeepStrictEqual(earlier?.requires, recorded)
    ? Object.fromEntries(kept)
    : await resolveDependencies(chosen, requires, neighbours.replaced, around);
  const unlessEmpty = <T extends object>(map: T) => (Object.keys(map).length > 0 ? map : undefined);
  return {
    ...locked,
    requires: unlessEmpty(recorded),
    dependencies: unlessEmpty({ ...published, ...local }),
  };
}
