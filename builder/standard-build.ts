import type { Build, PluginEntry } from '../core/index.ts';
import { standardPlugins } from '../modules/index.ts';
import manifest from '../package.json' with { type: 'json' };

/** The standard modules and some plugins, as the core wants them. */
export function standardBuild(plugins: readonly PluginEntry[] = []): Build {
  const { name, version } = manifest;
  const standard = standardPlugins.map((plugin) => ({
    package: name,
    version,
    plugin,
    standard: true,
  }));
  return { version, plugins: [...standard, ...plugins] };
}
