// Plugins that build on one another, which they say by a peer dependency.
import { existsSync } from 'node:fs';
import semver from 'semver';
import { cachePath } from '../../registry/cache.ts';
import { FIRST_PARTY_SCOPE } from '../../registry/first-party.ts';
import { PLUGIN_KEYWORD, readManifest, type Manifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';
import type { LockedPackage, Packages } from '../lock.ts';
import { admits } from './peer-range.ts';
import { FIRST_PARTY } from './specs.ts';

/** Empty for what is not in the cache. */
function manifestOf(locked?: LockedPackage): Manifest {
  const folder = locked && cachePath(locked.integrity);
  return folder && existsSync(folder) ? readManifest(folder) : {};
}

function peersOf(plugins: Packages) {
  return Object.entries(plugins).flatMap(([name, locked]) => {
    const { peerDependencies = {}, peerDependenciesMeta = {} } = manifestOf(locked);
    return Object.entries(peerDependencies).map(([peer, range]) => {
      return { name, locked, peer, range, optional: peerDependenciesMeta[peer]?.optional };
    });
  });
}

/** Refuses a plugin that says it does not work with this build's version of another. */
export function checkPluginPeers(plugins: Packages): void {
  for (const { name, locked, peer, range } of peersOf(plugins)) {
    const found = plugins[peer]?.version;
    if (!found || !semver.validRange(range)) continue;
    if (admits(range, found, plugins[peer]?.source === FIRST_PARTY)) continue;
    throw new ConfigError(
      `${name}@${locked.version} needs ${peer} ${range}, and this build has ${peer} ${found}`,
      { hint: 'choose another version of either' },
    );
  }
}

/** A peer that is not named as a plugin is only a library: its modules and namespaces are absent. */
export function notesOnPeers(plugins: Packages): string[] {
  return peersOf(plugins).flatMap(({ name, locked, peer, optional }) => {
    const isPlugin =
      peer.startsWith(FIRST_PARTY_SCOPE) ||
      manifestOf(locked.dependencies?.[peer]).keywords?.includes(PLUGIN_KEYWORD);
    if (optional || !isPlugin || peer in plugins) return [];
    return [`${name} builds on ${peer}, which is not in this build; add --with ${peer}`];
  });
}
