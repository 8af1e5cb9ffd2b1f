import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readManifest } from '../../registry/manifest.ts';
import { Npm } from '../../registry/npm.ts';
import { writeFiles } from './snapshot.ts';
import { download, temporaryFolder } from './sources.ts';

/** Serves two versions of the package `leaf`, and has npm from `folder` first on the PATH. */
async function startRegistry(folder) {
  const scratch = await temporaryFolder();
  const pages = new Map();
  const server = createServer((request, response) => response.end(pages.get(request.url)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const versions = {};
  for (const version of ['1.0.0', '2.0.0']) {
    const manifest = { name: 'leaf', version };
    await writeFiles(scratch.path, new Map([['package/package.json', JSON.stringify(manifest)]]));
    pages.set(`/${version}.tgz`, execFileSync('tar', ['cz', 'package'], { cwd: scratch.path }));
    versions[version] = { ...manifest, dist: { tarball: `${url}/${version}.tgz` } };
  }
  pages.set('/leaf', JSON.stringify({ name: 'leaf', versions }));
  vi.stubEnv('PATH', [folder, process.env.PATH].filter(Boolean).join(path.delimiter));
  vi.stubEnv('TSBUILD_CACHE', path.join(scratch.path, 'cache'));
  vi.stubEnv('npm_config_cache', path.join(scratch.path, 'npm'));
  onTestFinished(async () => {
    vi.unstubAllEnvs();
    server.close();
    await scratch.remove();
  });
  const tarball = { spec: `${url.replace('127.0.0.1', 'localhost')}/1.0.0.tgz` };
  return { npm: new Npm(scratch.path, url), tarball };
}

// NPM12 names a folder with npm 12, which reports and permits differently.
const { NPM12 } = process.env;

test('two versions of one package, and a URL, are each fetched', async () => {
  const { npm, tarball } = await startRegistry(NPM12);
  const wanted = [
    { name: 'leaf', spec: 'leaf@2.0.0' },
    { name: 'leaf', spec: 'leaf@1.0.0' },
  ];
  const fetched = [...(await download(npm, wanted)), ...(await download(npm, [tarball]))];
  expect(fetched.map(([{ spec }, { folder }]) => [spec, readManifest(folder).version])).toEqual([
    ['leaf@2.0.0', '2.0.0'],
    ['leaf@1.0.0', '1.0.0'],
    [tarball.spec, '1.0.0'],
  ]);
});

test.skipIf(!NPM12)("a user's own ban on URLs holds", async () => {
  const { npm, tarball } = await startRegistry(NPM12);
  vi.stubEnv('npm_config_allow_remote', 'none');
  await expect(download(npm, [tarball])).rejects.toThrow('EALLOWREMOTE');
});
