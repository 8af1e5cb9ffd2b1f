import type { Build } from '../../core/index.ts';
import type { Module } from '../../sdk/index.ts';

/** A build in which the standard module `id` is what `change` makes of it. */
export function withModule(build: Build, id: string, change: (module: Module) => Module): Build {
  const plugins = build.plugins.map((entry) => {
    if (!entry.standard) return entry;
    const modules = entry.plugin.modules.map((each) => (each.id === id ? change(each) : each));
    return { ...entry, plugin: { ...entry.plugin, modules } };
  });
  return { ...build, plugins };
}
