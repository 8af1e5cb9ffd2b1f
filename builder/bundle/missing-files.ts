// What a build can tell about files that will not be there at run time.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { readManifest } from '../../registry/manifest.ts';
import { namedPaths, withoutComments } from '../packages/named-paths.ts';
import { listFiles } from '../packages/snapshot.ts';
import { packageNameOf, packageOf, stableName, stagedPackageOf, type Layout } from './layout.ts';
import type { Survey } from './survey.ts';

const RESOLVED =
  /(?:\brequire|\bimport\.meta|\bcreateRequire\([^)]*\))\.resolve\(\s*['"]([^'"\n]+)['"]\s*\)/g;
const FROM_WORKING_FOLDER =
  /\b(?:readFile|readFileSync|readdir|readdirSync|createReadStream|new Worker|express\.static)\(\s*['"]((?![/\\]|\w+:)[\w./@-]+)['"]\s*[,)]/g;

/** A package that refuses `require` may still be there for `import`. */
function leadsSomewhere(specifier: string, file: string): boolean {
  const { resolve } = createRequire(file);
  try {
    return Boolean(resolve(specifier));
  } catch (error) {
    return Object(error).code !== 'MODULE_NOT_FOUND';
  }
}

function inOwnCode(layout: Layout, file: string, text: string): string[] {
  const code = withoutComments(text);
  function at(literal: string): string {
    const line = text.split('\n').findIndex((each) => withoutComments(each).includes(literal));
    return stableName(layout, file) + (line < 0 ? '' : `:${line + 1}`);
  }
  const literals = (pattern: RegExp) => [...code.matchAll(pattern)].map(([, each = '']) => each);
  const absent = [
    ...namedPaths(file, text)
      .filter((each) => !existsSync(each))
      .map((each) => path.relative(path.dirname(file), each)),
    ...literals(RESOLVED).filter((each) => !leadsSomewhere(each, file)),
  ];
  return [
    ...absent.map((name) => `${at(path.basename(name))} names ${name}, which is not in the build`),
    ...literals(FROM_WORKING_FOLDER).map(
      (name) =>
        `${at(name)} reads ${name} from the folder that the server is started in; ` +
        'for a file of the build, make the path from import.meta.dirname',
    ),
  ];
}

/** No script of a package runs, so what its install script would compile or download is absent. */
function inLibrary(layout: Layout, folder: string, code: [string, string][]): string[] {
  const { name, scripts = {}, optionalDependencies = {} } = readManifest(folder);
  const script = scripts.install ?? scripts.postinstall ?? scripts.preinstall;
  const isNative =
    existsSync(path.join(folder, 'binding.gyp')) || /gyp|prebuild|cmake-js/.test(script ?? '');
  const lookups = createRequire(path.join(folder, 'package.json')).resolve.paths('x') ?? [];
  const holders = lookups.flatMap((each) =>
    Object.keys(optionalDependencies).map((optional) => path.join(each, optional)),
  );
  const hasAddon = (each: string) =>
    existsSync(each) && listFiles(each).some((file) => file.endsWith('.node'));
  const remedy = 'install it yourself and list it in bundleDependencies';
  if (isNative) {
    if ([folder, ...holders].some(hasAddon)) return [];
    return [
      `${name} has no prebuilt addon, and tsbuild runs no install script; if it needs one, ${remedy}`,
    ];
  }
  if (!script || holders.some(existsSync)) return [];
  const absent = code
    .flatMap(([file, text]) => namedPaths(file, text))
    .find((each) => !existsSync(each));
  const program = path.join(folder, /\bnode (\S+?)(\.js)?(\s|$)/.exec(script)?.[1] ?? '');
  const [file] = [`${program}.js`, program].filter((each) =>
    statSync(each, { throwIfNoEntry: false })?.isFile(),
  );
  const downloads =
    /download/i.test(script + (file ? readFileSync(file, 'utf8') : '')) &&
    `what "${script}" would fetch`;
  const what = absent ? stableName(layout, absent) : downloads;
  return what
    ? [`${name} may lack ${what}, since tsbuild runs no install script; if so, ${remedy}`]
    : [];
}

export function missingFiles(layout: Layout, { code, unresolved }: Survey): string[] {
  const byFolder = Map.groupBy(
    [...code].sort(([a], [b]) => (a < b ? -1 : 1)),
    ([file]) => packageOf(file)?.folder ?? '',
  );
  const warnings = [...byFolder].flatMap(([folder, files]) => {
    const top = stagedPackageOf(layout, path.join(folder, 'package.json')) ?? '';
    if (folder === path.join(layout.stage, 'node_modules', top))
      return files.flatMap(([file, text]) => inOwnCode(layout, file, text));
    if (!existsSync(path.join(folder, 'package.json'))) return [];
    const { name, peerDependenciesMeta = {}, optionalDependencies = {} } = readManifest(folder);
    const lacking = unresolved
      .filter(({ file }) => packageOf(file)?.folder === folder)
      .map(({ specifier }) => specifier)
      .filter(
        (each) => !(packageNameOf(each) in { ...peerDependenciesMeta, ...optionalDependencies }),
      );
    const names = [...new Set(lacking)].sort().join(', ');
    return [
      ...inLibrary(layout, folder, files),
      ...(names && [`${name} may load what is not in the build: ${names}`]),
    ];
  });
  return [...new Set(warnings)];
}
