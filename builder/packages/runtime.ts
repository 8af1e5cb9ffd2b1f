// The Node that a binary is made of.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import semver from 'semver';
import { cachePath } from '../../registry/cache.ts';
import { readManifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';
import type { LockedRuntime } from '../lock.ts';
import { hostTarget, TARGET_NAMES, TARGETS, type Target } from '../targets.ts';
import { fillCache } from './install.ts';
import packaged from './packaged-runtime.json' with { type: 'json' };
import type { Surroundings } from './sources.ts';

/** The Node that is installed with this package. */
export const PACKAGED_RUNTIME: LockedRuntime = packaged;

/** Looks up the hashes of a Node release for every target that has it. */
export async function resolveRuntime(asked: string, { npm }: Surroundings): Promise<LockedRuntime> {
  const version = semver.valid(asked);
  if (!version || semver.major(version) < semver.major(packaged.version)) {
    const hint = `name a release of Node ${semver.major(packaged.version)} or later, such as ${packaged.version}`;
    throw new ConfigError(`cannot use "${asked}" as the runtime`, { hint });
  }
  if (version === packaged.version) return packaged;
  const lookups = TARGET_NAMES.map(async (target) => {
    const spec = `${TARGETS[target].runtime}@${version}`;
    const lookup = npm.run(`cannot find Node ${version} for ${target}`, [
      'view',
      spec,
      'dist.integrity',
    ]);
    // A release may come later for some platforms, but the build needs this machine's.
    const integrity = await (target === hostTarget() ? lookup : lookup.catch(() => ''));
    return integrity.trim() ? [[target, integrity.trim()]] : [];
  });
  return { version, integrity: Object.fromEntries((await Promise.all(lookups)).flat()) };
}

function installedCopy(name: string, version: string): string | undefined {
  return (createRequire(import.meta.url).resolve.paths(name) ?? [])
    .map((modules) => path.join(modules, name))
    .find((folder) => existsSync(folder) && readManifest(folder).version === version);
}

/** The path of the Node executable for a target, which is fetched if need be. */
export async function runtimeFile(
  runtime: LockedRuntime,
  target: Target,
  around: Surroundings,
): Promise<string> {
  const {
    version,
    integrity: { [target]: integrity },
  } = runtime;
  if (!integrity) throw new ConfigError(`there is no Node ${version} for ${target}`);
  const name = TARGETS[target].runtime;
  let folder = integrity === packaged.integrity[target] ? installedCopy(name, version) : undefined;
  if (!folder) {
    await fillCache({ [name]: { version, integrity } }, target, around);
    folder = cachePath(integrity);
  }
  return path.join(folder, 'bin', target === 'win-x64' ? 'node.exe' : 'node');
}
