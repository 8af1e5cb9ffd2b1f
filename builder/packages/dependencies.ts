import { mkdir, readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { firstPartyNames } from '../../registry/first-party.ts';
import { readManifest, type Manifest, type Ranges } from '../../registry/manifest.ts';
import type { LockedPackage, Packages } from '../lock.ts';
import { fetchPackage, temporaryFolder, type Surroundings } from './sources.ts';
import { parseLocation } from './specs.ts';

/** An entry of npm's package-lock.json. */
interface NpmEntry
  extends
    Pick<LockedPackage, 'version' | 'os' | 'cpu' | 'libc'>,
    Pick<Manifest, 'peerDependencies' | 'peerDependenciesMeta'> {
  readonly name?: string;
  readonly integrity?: string;
  readonly resolved?: string;
  readonly inBundle?: boolean;
}

/** The packages that every build provides, and that are never looked up. */
export const providedNames = (): string[] => ['tsddy', ...firstPartyNames()];

async function lockEntry(
  name: string,
  entry: NpmEntry,
  around: Surroundings,
): Promise<LockedPackage> {
  const { version, integrity, resolved, os, cpu, libc } = entry;
  const alias = entry.name && entry.name !== name ? `npm:${entry.name}` : undefined;
  const [locked, source] = [{ version, os, cpu, libc }, alias];
  if (integrity && !resolved)
    return { ...locked, source, integrity: integrity.split(' ').at(-1) ?? '' };
  const place = resolved
    ? parseLocation(resolved, around.cwd, around.cwd)
    : { source, range: version };
  const fetched = await fetchPackage({ name, ...place }, around);
  return { ...locked, integrity: fetched.integrity, source: fetched.source ?? place.source };
}

/** Has npm choose versions for what a package requires, with nothing in place of `replaced`. */
export async function resolveDependencies(
  owner: { name: string; folder: string },
  requires: Ranges,
  replaced: readonly string[],
  around: Surroundings,
): Promise<Packages> {
  if (Object.keys(requires).length === 0) return {};
  await using scratch = await temporaryFolder();
  const nothing = path.join(scratch.path, 'nothing');
  await mkdir(nothing);
  await writeFile(path.join(nothing, 'package.json'), '{"name":"nothing","version":"0.0.0"}');
  const absent = [...providedNames(), ...replaced];
  const optional = readManifest(owner.folder).optionalDependencies ?? {};
  const project = {
    dependencies: requires,
    optionalDependencies: Object.fromEntries(
      Object.entries(requires).filter(([name]) => name in optional),
    ),
    overrides: Object.fromEntries(absent.map((name) => [name, `file:${nothing}`])),
  };
  await writeFile(path.join(scratch.path, 'package.json'), JSON.stringify(project));
  async function resolve(leavesPeers: boolean): Promise<Record<string, NpmEntry>> {
    await around.npm.runIn(scratch.path, `cannot resolve the dependencies of ${owner.name}`, [
      'install',
      '--package-lock-only',
      '--package-lock',
      '--lockfile-version=3',
      '--omit-lockfile-registry-resolved',
      '--install-strategy=hoisted',
      `--legacy-peer-deps=${leavesPeers}`,
      '--prefer-online',
      // The lock is for every target, so a package for another platform is no error.
      '--force',
    ]);
    return JSON.parse(await readFile(path.join(scratch.path, 'package-lock.json'), 'utf8'))
      .packages;
  }
  const withoutPeers = await resolve(true);
  const lacksPeer = Object.values(withoutPeers).some(({ peerDependencies, peerDependenciesMeta }) =>
    Object.keys(peerDependencies ?? {}).some(
      (name) =>
        !(absent.includes(name) || peerDependenciesMeta?.[name]?.optional) &&
        !withoutPeers[`node_modules/${name}`],
    ),
  );
  // npm installs a library's peers too. One that no registry has may be another plugin of this build.
  const packages = lacksPeer ? await resolve(false).catch(() => withoutPeers) : withoutPeers;
  const top: Pick<LockedPackage, 'dependencies'> = {};
  for (const [place, entry] of Object.entries(packages)) {
    const [start, ...parents] = `/${place}`.split('/node_modules/');
    const name = parents.pop();
    if (start !== '' || !name || entry.inBundle || absent.includes(name)) continue;
    const parent = parents.reduce<typeof top | undefined>(
      (each, key) => each?.dependencies?.[key],
      top,
    );
    if (parent) (parent.dependencies ??= {})[name] = await lockEntry(name, entry, around);
  }
  return top.dependencies ?? {};
}
