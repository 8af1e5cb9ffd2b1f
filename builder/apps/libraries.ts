// Takes an app's libraries from where its package manager has installed them.
import { existsSync, realpathSync } from 'node:fs';
import path from 'node:path';
import { readManifest } from '../../registry/manifest.ts';
import { listFiles, readFiles, type Files } from '../packages/snapshot.ts';

/** Nothing reads these at run time. */
const UNUSED = /\.(d\.[cm]?ts|[cm]?[jt]s\.map|tsbuildinfo)$|^(readme|changelog|history)\.md$/i;

/** A folder and those above it. */
export function ancestorsOf(folder: string): string[] {
  const parent = path.dirname(folder);
  return parent === folder ? [folder] : [folder, ...ancestorsOf(parent)];
}

/** The real folder of the package that Node would find from `from`. */
export function installed(name: string, from: string): string | undefined {
  const folder = ancestorsOf(from)
    .map((each) => path.join(each, 'node_modules', name))
    .find((each) => existsSync(path.join(each, 'package.json')));
  return folder && realpathSync(folder);
}

/** What a package declares, as far as it is installed. A build brings its own tsddy. */
function dependenciesOf(folder: string): [name: string, folder: string][] {
  const { dependencies, optionalDependencies, peerDependencies } = readManifest(folder);
  const names = Object.keys({ ...dependencies, ...optionalDependencies, ...peerDependencies });
  return names.sort().flatMap((name) => {
    const found = name !== 'tsddy' && !name.startsWith('@types/') && installed(name, folder);
    return found ? [[name, found]] : [];
  });
}

/** A package, and the folder of the app that asks for it. Both are real paths. */
export interface Import {
  readonly name: string;
  readonly folder: string;
  /** Where the importer lies in the new package. */
  readonly from: string;
}

/**
 * The files of the imported packages and of all that they depend on, as one tree of node_modules
 * without links, in which each finds the same versions as it does now. So the result is the same
 * whether npm, pnpm or Yarn has installed them.
 */
export function libraryFiles(imports: readonly Import[]): Files {
  /** By place, the real folder. */
  const placed = new Map<string, string>();
  const visibleFrom = (from: string, name: string) =>
    ancestorsOf(`/${from}`)
      .map((each) => placed.get(path.posix.join('.', each, 'node_modules', name)))
      .find(Boolean);
  const wanted = [...imports];
  for (const { name, folder, from } of wanted) {
    const visible = visibleFrom(from, name);
    if (visible === folder) continue;
    const place = path.posix.join(visible ? from : '', 'node_modules', name);
    placed.set(place, folder);
    for (const [child, found] of dependenciesOf(folder)) {
      wanted.push({ name: child, folder: found, from: place });
    }
  }
  const files: Files = new Map();
  for (const [place, folder] of placed) {
    // A linked package is somebody's working folder, with secrets and a repository in it.
    const isLinked = !folder.split(path.sep).includes('node_modules');
    const names = listFiles(folder, (file) => {
      const name = path.basename(file);
      return file !== 'node_modules' && !UNUSED.test(name) && !(isLinked && name.startsWith('.'));
    });
    for (const [name, content] of readFiles(folder, names)) files.set(`${place}/${name}`, content);
  }
  return files;
}
