// What the lock says about the core and the libraries that come with it.
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import semver from 'semver';
import manifest from '../package.json' with { type: 'json' };
import { cached } from '../registry/cache.ts';
import { home } from '../registry/home.ts';
import { readManifest } from '../registry/manifest.ts';
import type { Npm } from '../registry/npm.ts';
import { ConfigError } from '../sdk/index.ts';
import { below, packageOf, type Layout } from './bundle/layout.ts';
import type { Lock } from './lock.ts';
import { checkIntegrity } from './packages/install.ts';
import { integrityOf, listFiles, readFiles, writeFiles, type Files } from './packages/snapshot.ts';

/** The first-party plugins are not among these: each is a package with a hash of its own. */
const SOURCE_FOLDERS = ['builder', 'core', 'modules', 'registry', 'sdk'];

function coreFiles(): Files {
  const isSource = (file: string, isFolder: boolean) =>
    isFolder ? !/\/(fixtures|node_modules)$/.test(file) : /(?<!\.test)\.(ts|json)$/.test(file);
  const names = SOURCE_FOLDERS.flatMap((folder) => listFiles(home, isSource, folder));
  return readFiles(home, [...names, 'package.json']);
}

export const coreIdentity = () => ({
  version: manifest.version,
  integrity: integrityOf(coreFiles()),
});

export function checkCore({ core }: Lock): void {
  const { version, integrity } = coreIdentity();
  if (core.version !== version) {
    throw new ConfigError(`the lock is for tsddy ${core.version}, and this is tsddy ${version}`, {
      hint: 'install that version, or move on with "tsbuild update"',
    });
  }
  checkIntegrity(`tsddy@${version}`, core.integrity, integrity);
}

/** By `name@version`, the hash of what a bundle has taken from each of the core's libraries. */
export function coreDependencies(
  { core, stage }: Layout,
  inputs: readonly string[],
): Record<string, string> {
  const isLibrary = (file: string) =>
    !below(stage, file) && (below(core, file)?.startsWith('node_modules/') ?? true);
  const byFolder = Map.groupBy(inputs.filter(isLibrary), (file) => packageOf(file)?.folder);
  const byId = new Map<string, Files>();
  for (const [folder, files] of byFolder) {
    if (!folder) continue;
    const { name, version } = readManifest(folder);
    const taken = readFiles(
      folder,
      files.flatMap((file) => below(folder, file) ?? []),
    );
    byId.set(`${name}@${version}`, new Map([...(byId.get(`${name}@${version}`) ?? []), ...taken]));
  }
  const sorted = (files: Files) => new Map([...files].sort(([a], [b]) => (a < b ? -1 : 1)));
  return Object.fromEntries([...byId].map(([id, files]) => [id, integrityOf(sorted(files))]));
}

/** A copy of the core with the libraries of a lock, for when npm has installed later ones here. */
export function coreAsLocked({ core }: Lock, npm: Npm): Promise<string> {
  // An override holds for every range that admits its version; of two, the first and newer one wins.
  const overrides = Object.keys(core.dependencies)
    .map((id) => {
      const [, name = '', version = ''] = /^(.+)@(.+)$/.exec(id) ?? [];
      return { id, name, version };
    })
    .filter(({ name, version }) => Object(manifest.dependencies)[name] !== version)
    .sort((a, b) => semver.rcompare(a.version, b.version))
    .map(({ id, version }) => [id, version]);
  return cached(JSON.stringify(core), async (folder) => {
    const project = {
      dependencies: manifest.dependencies,
      overrides: Object.fromEntries(overrides),
    };
    await writeFile(path.join(folder, 'package.json'), JSON.stringify(project));
    await npm.runIn(folder, "cannot install the core's locked libraries", [
      'install',
      '--no-package-lock',
    ]);
    await writeFiles(folder, coreFiles());
  });
}
