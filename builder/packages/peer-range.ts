import semver from 'semver';
import core from '../../package.json' with { type: 'json' };
import type { Manifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';

/** Refuses a package that says it does not work with this version of tsddy. */
export function checkPeerRange(name: string, { version, peerDependencies }: Manifest): void {
  const range = peerDependencies?.tsddy;
  if (range === undefined || semver.satisfies(core.version, range, { includePrerelease: true }))
    return;
  throw new ConfigError(
    `${name}@${version} needs tsddy ${range}, and this is tsddy ${core.version}`,
    {
      hint: 'choose another version of the plugin, or of tsddy',
    },
  );
}
