import { globSync } from 'node:fs';
import path from 'node:path';
import type { KnownPlugin, Plugin } from '../sdk/index.ts';
import { defaultExports } from './evaluate.ts';
import { home } from './home.ts';
import { readManifest } from './manifest.ts';

export const FIRST_PARTY_SCOPE = '@tsddy/';

/** A plugin in the index. */
export interface IndexedPlugin extends KnownPlugin {
  readonly version: string;
  readonly description: string;
}

/** The names of the plugins that ship in this package, sorted. */
export function firstPartyNames(): string[] {
  const manifests = globSync('plugins-examples/*/package.json', { cwd: home });
  return manifests.map((file) => FIRST_PARTY_SCOPE + path.basename(path.dirname(file))).sort();
}

export function firstPartyFolder(name: string, root = home): string {
  return path.join(root, 'plugins-examples', name.slice(FIRST_PARTY_SCOPE.length));
}

/** The file that a first-party plugin's name, with or without a subpath, stands for. */
export function firstPartyFile(specifier: string, root = home): string | undefined {
  const [scope, folder, ...rest] = specifier.split('/');
  const name = `${scope}/${folder}`;
  if (!firstPartyNames().includes(name)) return undefined;
  const { exports } = Object(readManifest(firstPartyFolder(name, root)));
  const file = (typeof exports === 'string' ? { '.': exports } : exports)[['.', ...rest].join('/')];
  return file && path.join(firstPartyFolder(name, root), file);
}

let index: IndexedPlugin[] | undefined;

/** What the first-party plugins offer. It is read from their code, so it is never out of date. */
export function firstPartyIndex(): readonly IndexedPlugin[] {
  if (index) return index;
  const names = firstPartyNames();
  // Every first-party plugin is type-checked, and exports `definePlugin(…)`.
  const plugins = defaultExports(names.flatMap((name) => firstPartyFile(name) ?? [])) as Plugin[];
  index = names.map((name, position) => {
    const { version = '', description = '' } = readManifest(firstPartyFolder(name));
    const modules = plugins[position]?.modules ?? [];
    const directives = modules
      .flatMap((module) => module.caddyfile)
      .flatMap((syntax) => syntax.directive ?? ('option' in syntax && syntax.option) ?? [])
      .filter((word) => word !== false);
    const ids = modules.map(({ id }) => id).sort();
    return {
      package: name,
      version,
      description,
      modules: ids,
      directives: [...new Set(directives)].sort(),
    };
  });
  return index;
}
