import { globSync, readFileSync } from 'node:fs';
import semver from 'semver';
import { describe, expect, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };
import { startServer } from '../test/kit/index.ts';
import { firstPartyFile, firstPartyFolder, firstPartyNames } from './first-party.ts';
import { readManifest } from './manifest.ts';
import { searchFirstParty } from './search.ts';

const IMPORT = /(?: from |\bimport\()'(@[^/']+\/[^/']+|\w[^/']*)/g;

describe.for(firstPartyNames())('%s', (name) => {
  const folder = firstPartyFolder(name);
  const { name: declared, dependencies = {}, tsddy } = readManifest(folder);

  test('lists in its manifest what its code offers', async () => {
    const { modules } = (await import(firstPartyFile(name))).default;
    const words = modules
      .flatMap((module) => module.caddyfile)
      .map((syntax) => syntax.directive ?? syntax.option);
    expect(declared).toBe(name);
    expect(tsddy).toEqual({
      modules: modules.map(({ id }) => id).sort(),
      directives: [...new Set(words.filter(Boolean))].sort(),
    });
  });

  test('pins exactly the libraries that it imports, and a checkout installs them', () => {
    const imported = globSync('src/**/*.ts', { cwd: folder, exclude: ['**/*.test.ts'] })
      .flatMap((file) => [...readFileSync(`${folder}/${file}`, 'utf8').matchAll(IMPORT)])
      .map(([, library]) => library)
      .filter((library) => !/^(node:|@?tsddy\b)/.test(library));
    expect(Object.keys(dependencies)).toEqual([...new Set(imported)].sort());
    expect(Object.values(dependencies).filter((range) => !semver.valid(range))).toEqual([]);
    expect(name in manifest.devDependencies).toBe(imported.length > 0);
  });
});

test('a plugin is found by part of a module ID', () => {
  expect(searchFirstParty('STORAGE.red').map((hit) => hit.package)).toEqual([
    '@tsddy/storage-redis',
  ]);
});

test('a config that needs a first-party plugin is told which', async () => {
  await expect(startServer({ storage: { module: 'redis' } })).rejects.toMatchObject({
    hint: expect.stringContaining('tsbuild --with @tsddy/storage-redis'),
  });
});
