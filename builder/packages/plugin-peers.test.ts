import { mkdtempDisposable } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { checkPluginPeers, notesOnPeers } from './plugin-peers.ts';
import { snapshot } from './snapshot.ts';

const cache = await mkdtempDisposable(path.join(tmpdir(), 'tsbuild-peers-'));
beforeAll(() => void vi.stubEnv('TSBUILD_CACHE', cache.path));
afterAll(async () => {
  vi.unstubAllEnvs();
  await cache.remove();
});

async function locked(manifest, dependencies) {
  const files = new Map([['package.json', Buffer.from(JSON.stringify(manifest))]]);
  return { version: '1.0.0', integrity: (await snapshot(files)).integrity, dependencies };
}

test("a plugin's range for another plugin is checked", async () => {
  const base = await locked({});
  const needing = async (range) => ({
    base,
    extra: await locked({ peerDependencies: { base: range } }),
  });
  const [fitting, unfitting] = [await needing('^1'), await needing('^2')];
  expect(() => checkPluginPeers(fitting)).not.toThrow();
  expect(() => checkPluginPeers(unfitting)).toThrow(
    'extra@1.0.0 needs base ^2, and this build has base 1.0.0',
  );
});

test('a peer is noted if it is a plugin, is required, and is not in the build', async () => {
  const peers = ['tsddy', '@tsddy/layer4', '@tsddy/dnslink', 'plugin', 'library', 'present'];
  const plugin = await locked({ keywords: ['tsddy-plugin'] });
  const manifest = {
    peerDependencies: Object.fromEntries(peers.map((name) => [name, '*'])),
    peerDependenciesMeta: { '@tsddy/dnslink': { optional: true } },
  };
  const extra = await locked(manifest, { plugin, library: await locked({}) });
  expect(notesOnPeers({ extra, present: plugin })).toEqual([
    'extra builds on @tsddy/layer4, which is not in this build; add --with @tsddy/layer4',
    'extra builds on plugin, which is not in this build; add --with plugin',
  ]);
});
