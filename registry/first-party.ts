import { globSync } from 'node:fs';
import path from 'node:path';
import type { KnownPlugin } from '../sdk/index.ts';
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

export function firstPartyFolder(name: string): string {
  return path.join(home, 'plugins-examples', name.slice(FIRST_PARTY_SCOPE.length));
}

/** The file that a first-party plugin's name, with or without a subpath, stands for. */
export function firstPartyFile(specifier: string): string | undefined {
  const [scope, folder, ...rest] = specifier.split('/');
  const name = `${scope}/${folder}`;
  if (!firstPartyNames().includes(name)) return undefined;
  const { exports } = Object(readManifest(firstPartyFolder(name)));
  const file = (typeof exports === 'string' ? { '.': exports } : exports)[['.', ...rest].join('/')];
  return file && path.join(firstPartyFolder(name), file);
}

/** What the first-party plugins offer, by their manifests: their libraries are not installed here. */
export function firstPartyIndex(): readonly IndexedPlugin[] {
  return firstPartyNames().map((name) => {
    const { version = '', description = '', tsddy } = readManifest(firstPartyFolder(name));
    const { modules = [], directives = [] } = tsddy ?? {};
    return { package: name, version, description, modules, directives };
  });
}
