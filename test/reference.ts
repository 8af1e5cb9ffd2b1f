// Writes docs/reference/ from the modules' schemas. With --check, it only says whether that is current.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { standardBuild } from '../builder/standard-build.ts';
import { Server } from '../core/index.ts';
import { referencePages } from './support/reference-pages.ts';
import { resolveSdkFromSource } from './support/sdk-from-source.ts';

const root = path.resolve(import.meta.dirname, '..');
const folder = path.join(root, 'docs/reference');
const filesIn = (dir) => (existsSync(dir) ? readdirSync(dir).sort() : []);

async function firstPartyPlugins() {
  resolveSdkFromSource();
  const examples = path.join(root, 'plugins-examples');
  const manifests = filesIn(examples).map((name) => path.join(examples, name, 'package.json'));
  return Promise.all(
    manifests.filter(existsSync).map(async (manifest) => {
      const { name, version, exports } = JSON.parse(readFileSync(manifest, 'utf8'));
      const entry = new URL(exports['.'] ?? exports, pathToFileURL(manifest));
      return { package: name, version, plugin: (await import(entry.href)).default };
    }),
  );
}

const pages = referencePages(new Server(standardBuild(await firstPartyPlugins())));
if (process.argv.includes('--check')) {
  const written = new Map(
    filesIn(folder).map((name) => [name, readFileSync(path.join(folder, name), 'utf8')]),
  );
  const names = new Set([...pages.keys(), ...written.keys()]);
  const stale = [...names].filter((name) => pages.get(name) !== written.get(name));
  if (stale.length > 0) {
    console.error(
      `docs/reference is out of date (${stale.join(', ')}); run node test/reference.ts`,
    );
    process.exitCode = 1;
  }
} else {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of pages) writeFileSync(path.join(folder, name), text);
}
