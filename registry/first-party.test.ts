import { expect, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };
import { startServer } from '../test/kit/index.ts';
import { firstPartyFolder, firstPartyIndex, firstPartyNames } from './first-party.ts';
import { readManifest } from './manifest.ts';
import { searchFirstParty } from './search.ts';

test.for(firstPartyNames())(
  '%s is in the index, and the core installs what it depends on',
  (name) => {
    const { name: declared, dependencies = {} } = readManifest(firstPartyFolder(name));
    expect(declared).toBe(name);
    expect(manifest.dependencies).toMatchObject(dependencies);
    expect(firstPartyIndex().find((each) => each.package === name).modules).not.toEqual([]);
  },
);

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
