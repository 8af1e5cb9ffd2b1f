import type { Build, PluginEntry } from '../core/index.ts';
import { standardPlugins } from '../modules/index.ts';
import { goPlugins } from '../registry/go-plugins.ts';
import { definePlugin, type Plugin } from '../sdk/index.ts';
import manifest from '../package.json' with { type: 'json' };
import { embeddedModule, type EmbeddedFiles } from './runtime/embedded.ts';

interface Tailoring {
  /** The IDs of the standard modules to leave out. */
  readonly without?: readonly string[];
  readonly embedded?: () => EmbeddedFiles;
}

/** The plugin among the exports of a file. One module may stand for a plugin that has no other. */
export function pluginOf(exports: unknown): Plugin {
  const { default: outer = exports } = Object(exports);
  // CommonJS that was compiled from a module has its default export one level down.
  const value = outer?.default ?? outer;
  return typeof value?.provision === 'function' ? { modules: [value] } : value;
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
  return { version, plugins: [...standard, ...plugins], goPlugins };
}
