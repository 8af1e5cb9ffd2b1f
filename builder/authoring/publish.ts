import { cp, readdir, writeFile } from 'node:fs/promises';
import path from 'node:path';
import semver from 'semver';
import { FIRST_PARTY_SCOPE } from '../../registry/first-party.ts';
import { PLUGIN_KEYWORD, readManifest, type Manifest } from '../../registry/manifest.ts';
import { Npm } from '../../registry/npm.ts';
import { findable } from '../../registry/search.ts';
import { ownCredentials } from '../../registry/verdaccio.ts';
import { ConfigError } from '../../sdk/index.ts';
import { build } from '../build.ts';
import { fetchPackage, temporaryFolder } from '../packages/sources.ts';

interface PublishOptions {
  readonly registry?: string;
  readonly tag?: string;
  readonly dryRun?: boolean;
}

function problemsOf(manifest: Manifest): string[] {
  const { name, version, keywords, peerDependencies, dependencies = {} } = manifest;
  const paths = Object.entries(dependencies).filter(([, range]) =>
    /^(file:|link:|[./])/.test(range),
  );
  return [
    !name && 'it has no name',
    name?.startsWith(FIRST_PARTY_SCOPE) &&
      `${FIRST_PARTY_SCOPE} names are never looked up on a registry`,
    !semver.valid(version) && 'it has no valid version',
    manifest.private && 'it is marked private',
    !keywords?.includes(PLUGIN_KEYWORD) && `its keywords lack "${PLUGIN_KEYWORD}"`,
    !semver.validRange(peerDependencies?.tsddy) && 'its peerDependencies give no range for tsddy',
    ...paths.map(([dependency]) => `it depends on ${dependency} by a path`),
  ].filter((problem) => typeof problem === 'string');
}

/** Packs a plugin, proves that what was packed builds and loads, and publishes that with its module IDs. */
export async function publish(folder: string, options: PublishOptions) {
  const manifest = readManifest(folder);
  const { registry = manifest.publishConfig?.registry, tag, dryRun } = options;
  if (!registry) {
    throw new ConfigError('no registry is named', {
      hint: 'pass --registry, or set publishConfig.registry in package.json',
    });
  }
  const problems = problemsOf(manifest);
  if (problems.length > 0)
    throw new ConfigError(`cannot publish ${folder}: ${problems.join('; ')}`);

  await using scratch = await temporaryFolder();
  const inScratch = (name: string) => path.join(scratch.path, name);
  const npm = new Npm(folder);
  // The author's own scripts may run, to compile what is published.
  await npm.run('cannot pack the plugin', [
    'pack',
    '--ignore-scripts=false',
    `--pack-destination=${scratch.path}`,
  ]);
  const tarball = inScratch(String((await readdir(scratch.path))[0]));
  const trial = {
    cwd: folder,
    format: 'js',
    output: inScratch('tsddy.js'),
    lock: inScratch('modules.lock'),
  };
  const [plugin] = (await build({ ...trial, with: [tarball] })).plugins;
  if (!plugin?.modules.length) throw new ConfigError(`cannot publish ${folder}: it has no modules`);

  const packed = await fetchPackage({ source: `file:${tarball}` }, { cwd: folder, npm });
  const copy = inScratch('package');
  await cp(packed.folder, copy, { recursive: true });
  const published = {
    ...findable(readManifest(copy), plugin.modules),
    // These belong to the author's checkout, and npm would run some of the scripts again.
    scripts: undefined,
    devDependencies: undefined,
    publishConfig: { ...manifest.publishConfig, registry: undefined },
  };
  await writeFile(path.join(copy, 'package.json'), `${JSON.stringify(published, undefined, 2)}\n`);
  // A registry that .npmrc sets for the scope would win over the one that was named.
  const scope = /^(@[^/]+)\//.exec(plugin.name)?.[1];
  const flags = [
    `--registry=${registry}`,
    ...(scope ? [`--${scope}:registry=${registry}`] : []),
    ...(tag ? [`--tag=${tag}`] : []),
  ];
  if (!dryRun)
    await npm.run(
      `cannot publish ${plugin.name}`,
      ['publish', copy, ...flags],
      await ownCredentials(registry),
    );
  return plugin;
}
