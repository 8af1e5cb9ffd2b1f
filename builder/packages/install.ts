// Lays out locked packages as a node_modules folder, and refuses any whose hash has changed.
import { existsSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import path from 'node:path';
import { cachePath } from '../../registry/cache.ts';
import { readManifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';
import type { LockedPackage, Packages } from '../lock.ts';
import { TARGETS, type Target } from '../targets.ts';
import { checkPeerRange } from './peer-range.ts';
import {
  download,
  fetchPackage,
  isWithinReach,
  registryName,
  type Download,
  type Surroundings,
} from './sources.ts';
import { FIRST_PARTY } from './specs.ts';

interface Placed extends LockedPackage {
  readonly name: string;
  /** Relative to the top. */
  readonly place: string;
}

export function checkIntegrity(what: string, locked: string, found: string | undefined): void {
  if (locked === found) return;
  throw new ConfigError(
    `the integrity hash of ${what} has changed\n  locked: ${locked}\n  found:  ${found ?? 'nothing'}\n` +
      '  If you trust the change, "tsbuild update" takes it into the lock.',
  );
}

/** npm's rule for `os`, `cpu` and `libc`. */
function allows(list: readonly string[] = [], value: string): boolean {
  if (list.includes(`!${value}`)) return false;
  return list.includes(value) || list.includes('any') || list.every((each) => each.startsWith('!'));
}

/** Parents come before their dependencies. Without a target, every platform's packages are listed. */
export function flatten(packages: Packages = {}, target?: Target, parent = ''): Placed[] {
  const platform = target && TARGETS[target];
  return Object.entries(packages).flatMap(([name, locked]) => {
    if (
      platform &&
      !(
        allows(locked.os, platform.os) &&
        allows(locked.cpu, platform.cpu) &&
        allows(locked.libc, 'glibc')
      )
    )
      return [];
    const place = path.join(parent, 'node_modules', name);
    return [{ ...locked, name, place }, ...flatten(locked.dependencies, target, place)];
  });
}

/** Fetches what the cache lacks. */
export async function fillCache(
  packages: Packages,
  target: Target,
  around: Surroundings,
): Promise<void> {
  const fromRegistry = new Map<string, Download>();
  for (const each of flatten(packages, target)) {
    const { name, version, source, integrity } = each;
    if (source !== FIRST_PARTY && existsSync(cachePath(integrity))) continue;
    const published = registryName(each);
    const spec = `${published}@${version}`;
    if (published) fromRegistry.set(spec, { name: published, spec, integrity });
    else
      checkIntegrity(
        name,
        integrity,
        (await fetchPackage({ name, source }, around, integrity)).integrity,
      );
  }
  for (const [{ spec, integrity = '' }, fetched] of await download(around.npm, [
    ...fromRegistry.values(),
  ])) {
    checkIntegrity(spec, integrity, fetched.integrity);
  }
}

/** Refuses local packages that differ from the lock. One that is gone is taken from the cache. */
export async function checkLocalPackages(packages: Packages, around: Surroundings): Promise<void> {
  for (const { name, source, integrity } of flatten(packages)) {
    if (!source?.startsWith('file:') || !isWithinReach({ source, integrity }, around.cwd)) continue;
    checkIntegrity(name, integrity, (await fetchPackage({ name, source }, around)).integrity);
  }
}

export async function install(
  packages: Packages,
  target: Target,
  top: string,
  around: Surroundings,
): Promise<void> {
  await fillCache(packages, target, around);
  for (const { name, version, source, integrity, place } of flatten(packages, target)) {
    const folder = cachePath(integrity);
    const manifest = readManifest(folder);
    if (source === undefined && !manifest.version?.includes(version)) {
      throw new ConfigError(
        `the integrity hash of ${name}@${version} is that of version ${manifest.version}`,
      );
    }
    checkPeerRange(name, manifest);
    await cp(folder, path.join(top, place), { recursive: true });
  }
}
