import { mkdtempDisposable, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { expect, test } from 'vitest';
import { stillFits, withDependencies } from './resolve.ts';

const URL = 'git+https://git.test/org/library.git';
const SIGNED = URL.replace('//', '//me:t0k@en@');

test('a locked commit still fits a URL that has credentials', () => {
  const locked = { version: '1.0.0', integrity: 'sha512-a', source: `${URL}#abc`, range: 'main' };
  expect(stillFits({ source: SIGNED, range: 'main' }, locked)).toBe(true);
});

test("the credentials in a dependency's URL stay out of the lock", async () => {
  await using folder = await mkdtempDisposable(path.join(tmpdir(), 'tsbuild-resolve-'));
  const manifest = JSON.stringify({ dependencies: { library: SIGNED } });
  await writeFile(path.join(folder.path, 'package.json'), manifest);
  const locked = { version: '1.0.0', integrity: 'sha512-a' };
  const library = { ...locked, source: `${URL}#abc` };
  const earlier = { ...locked, requires: { library: URL }, dependencies: { library } };
  // It has no npm, so it can only keep what was locked.
  const around = { cwd: folder.path };
  const chosen = { name: 'plugin', folder: folder.path, locked };
  const neighbours = { plugins: [], replaced: [] };
  expect(await withDependencies(chosen, earlier, neighbours, around)).toEqual(earlier);
});
