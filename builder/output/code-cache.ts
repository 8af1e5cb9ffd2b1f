import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { capture } from '../../registry/subprocess.ts';
import { writeFiles, type Files } from '../packages/snapshot.ts';
import { temporaryFolder } from '../packages/sources.ts';
import { Asset, CHUNK, VM_MODULES } from '../runtime/assets.ts';

/** A smaller chunk compiles in less than a millisecond. */
const LEAST_BYTES = 16 * 1024;

/** Compiles the files that it is given, and runs none of them. */
const COMPILE = `for (const name of process.argv.slice(1)) {
  const module = new vm.SourceTextModule(fs.readFileSync(name, 'utf8'));
  fs.writeFileSync(name, module.createCachedData());
}`;

/** Adds V8's compiled form of the larger chunks. It suits only the platform and release of `node`. */
export async function addCodeCache(assets: Files, node: string): Promise<void> {
  await using scratch = await temporaryFolder();
  const chunks = new Map(
    assets.entries().filter(([name, { length }]) => CHUNK.test(name) && length >= LEAST_BYTES),
  );
  await writeFiles(scratch.path, chunks);
  // With a fixed seed for its hash tables, V8 writes the same bytes each time.
  const flags = ['--random-seed=1', VM_MODULES, '--eval', COMPILE];
  await capture('cannot compile the code', [node, ...flags, ...chunks.keys()], {
    cwd: scratch.path,
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  for (const name of chunks.keys())
    assets.set(Asset.cacheOf(name), await readFile(path.join(scratch.path, name)));
}
