import { globSync, readFileSync } from 'node:fs';
import path from 'node:path';
import type { Plugin } from 'esbuild';
import { defaultExports } from '../../registry/evaluate.ts';
import { home } from '../../registry/home.ts';
import { ConfigError, didYouMean } from '../../sdk/index.ts';
import { below, type Layout } from './layout.ts';

/** By module ID, the file whose default export is it or lists it, relative to the package. */
export function standardModuleFiles(): Map<string, string> {
  const files = globSync('modules/*/**/index.ts', { cwd: home }).flatMap((index) =>
    [
      ...readFileSync(path.join(home, index), 'utf8').matchAll(
        /^import \w+\b[^;']* from '(\.[^']+)'/gm,
      ),
    ]
      .filter(([line]) => !line.startsWith('import type '))
      .map(([, file = '']) => path.join(home, path.dirname(index), file)),
  );
  const found = defaultExports(files).flatMap((exported, index) =>
    [exported].flat().flatMap((value) => {
      const { id } = Object(value);
      return id ? [[id, below(home, files[index] ?? '') ?? ''] as const] : [];
    }),
  );
  return new Map([...found, ['filesystems.embedded', '']]);
}

/** Puts a mere ID in place of each of these modules, so that nothing leads to its code. */
export function leaveOut({ core }: Layout, ids: readonly string[]): Plugin {
  const known = ids.length > 0 ? standardModuleFiles() : new Map<string, string>();
  const idByFile = new Map<string | undefined, string>();
  for (const id of ids) {
    if (id === 'cli') throw new ConfigError('--without: every command needs the module cli');
    if (!known.has(id)) {
      const near = [...known.keys()].filter((each) => each.endsWith(`.${id}`)).sort();
      const hint =
        near.length > 0
          ? `did you mean "${near.join('" or "')}"?`
          : (didYouMean(id, known.keys()) ?? 'see "tsddy list-modules"');
      throw new ConfigError(`--without: there is no standard module ${id}`, { hint });
    }
    // Small modules share a file, which has to stay. The registry leaves them out by their IDs.
    const file = known.get(id);
    if ([...known.values()].filter((each) => each === file).length === 1) idByFile.set(file, id);
  }
  return {
    name: 'leave out',
    setup(build) {
      if (ids.length === 0) return;
      build.onResolve(
        { filter: /^\.\.?\/.*\.ts$/ },
        ({ path: specifier, importer, resolveDir }) => {
          const id =
            path.basename(importer) === 'index.ts' &&
            idByFile.get(below(core, path.join(resolveDir, specifier)));
          return id ? { path: id, namespace: 'without' } : undefined;
        },
      );
      build.onLoad({ filter: /./, namespace: 'without' }, ({ path: id }) => ({
        contents: `export default ${JSON.stringify({ id })};`,
      }));
    },
  };
}
