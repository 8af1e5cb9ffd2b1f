import semver from 'semver';
import core from '../../package.json' with { type: 'json' };
import type { Manifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';

/** What was written for one of these releases works with this one. */
const EARLIER_RELEASES = ['0.1.0'];

/**
 * Whether a range admits a package's version. tsddy and its first-party plugins also stand in for
 * their earlier releases, since npm reads `^0.1.0` as "before 0.2.0", which its author never meant.
 */
export function admits(range: string, version: string, shipsWithCore: boolean): boolean {
  return [version, ...(shipsWithCore ? EARLIER_RELEASES : [])].some((each) =>
    semver.satisfies(each, range, { includePrerelease: true }),
  );
}

/** Refuses a package that says it does not work with this version of tsddy. */
export function checkPeerRange(name: string, { version, peerDependencies }: Manifest): void {
  const range = peerDependencies?.tsddy;
  if (range === undefined || admits(range, core.version, true)) return;
  throw new ConfigError(
    `${name}@${version} needs tsddy ${range}, and this is tsddy ${core.version}`,
    {
      hint: 'choose another version of the plugin, or of tsddy',
    },
  );
}
