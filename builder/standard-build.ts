import type { Build, PluginEntry } from '../core/index.ts';
import { standardPlugins } from '../modules/index.ts';
import { definePlugin } from '../sdk/index.ts';
import manifest from '../package.json' with { type: 'json' };
import { embeddedModule, type EmbeddedFiles } from './runtime/embedded.ts';

interface Tailoring {
  /** The IDs of the standard modules to leave out. */
  readonly without?: readonly string[];
  readonly embedded?: () => EmbeddedFiles;
}

/** The standard modules and some plugins, as the core wants them. */
export function standardBuild(
  plugins: readonly PluginEntry[] = [],
  { without = [], embedded = () => new Map() }: Tailoring = {},
): Build {
  const { name, version } = manifest;
  const all = [...standardPlugins, definePlugin({ modules: [embeddedModule(embedded)] })];
  const standard = all.map((plugin) => {
    const modules = plugin.modules.filter(({ id }) => !without.includes(id));
    return { package: name, version, plugin: { ...plugin, modules }, standard: true };
  });
  return { version, plugins: [...standard, ...plugins] };
}
