// A plugin may import a first-party plugin that is not in the build. That one is then its library.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { cachePath } from '../../registry/cache.ts';
import { firstPartyNames } from '../../registry/first-party.ts';
import { readManifest } from '../../registry/manifest.ts';
import type { LockedPackage } from '../lock.ts';
import { hostTarget } from '../targets.ts';
import { fillCache, flatten } from './install.ts';
import { choose, withDependencies, type Neighbours } from './resolve.ts';
import { listFiles } from './snapshot.ts';
import type { Surroundings } from './sources.ts';
import { FIRST_PARTY } from './specs.ts';

const IMPORT = /(?<=(?:from|import|require)\s*\(?\s*['"`])@tsddy\/[\w-]+/g;

/** No registry has these plugins, so their users often leave them out of the manifest. */
function importsOf(folder: string): string[] {
  const isCode = (file: string, isFolder: boolean) =>
    isFolder ? !file.endsWith('node_modules') : /\.[cm]?[jt]sx?$/.test(file);
  return listFiles(folder, isCode)
    .map((file) => readFileSync(path.join(folder, file), 'latin1'))
    .flatMap((code) => (code.includes('@tsddy/') && code.match(IMPORT)) || []);
}

/** A locked package with the first-party plugins that it borrows, in the versions of this tsddy. */
export async function withBorrowed(
  name: string,
  locked: LockedPackage,
  earlier: LockedPackage | undefined,
  neighbours: Neighbours,
  around: Surroundings,
): Promise<LockedPackage> {
  const entries = Object.entries(locked.dependencies ?? {}).filter(
    ([, { source }]) => source !== FIRST_PARTY,
  );
  const own = { [name]: { ...locked, dependencies: Object.fromEntries(entries) } };
  await fillCache(own, hostTarget(), around);
  const imported = flatten(own, hostTarget()).flatMap((each) => {
    const folder = cachePath(each.integrity);
    const mayImport = each.name === name || JSON.stringify(readManifest(folder)).includes('tsddy');
    return mayImport ? importsOf(folder) : [];
  });
  const present = [...neighbours.plugins, ...neighbours.replaced];
  for (const each of firstPartyNames()) {
    if (!imported.includes(each) || present.includes(each)) continue;
    const chosen = await choose({ name: each, source: FIRST_PARTY }, around);
    const before = earlier?.dependencies?.[each];
    entries.push([each, await withDependencies(chosen, before, neighbours, around)]);
  }
  return { ...locked, dependencies: entries.length > 0 ? Object.fromEntries(entries) : undefined };
}
