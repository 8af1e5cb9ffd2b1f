// Finds out which plugins need real files at run time, and which libraries Node is to load from those.
//
// A bundle changes what code sees of itself: its place, its strictness, what a computed name leads to.
// If any code of a plugin depends on that, the build carries the plugin's whole folder, and all its
// libraries are loaded from there, so that each exists once. The plugin's own code is always bundled.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import path from 'node:path';
import esbuild, { type BuildOptions, type Message, type OnResolveArgs, type Plugin } from 'esbuild';
import { readManifest } from '../../registry/manifest.ts';
import type { Recipe } from '../lock.ts';
import { ASKS_FOR_PLACE, withoutComments } from '../packages/named-paths.ts';
import { FIRST_PARTY } from '../packages/specs.ts';
import { AGAIN } from './imports.ts';
import { below, packageNameOf, packageOf, stagedPackageOf, type Layout } from './layout.ts';

export const CODE = /\.[cm]?[jt]sx?$/;
/** A call of `require` or `import` with anything but one literal. */
export const COMPUTED_IMPORT =
  /(?<![\w$.])(require|import)\s*\((?!\s*('[^'\n]*'|"[^"\n]*"|`[^`$\n]*`)?\s*[,)])/g;
const STRICT = /^\s*(['"]use strict['"]|(import|export)[\s{*'"])|[;}](import|export)\s?[{*'"]/m;
/** Code that reaches into Node's loader, or hands on `require` or `module` to something that does. */
const USES_LOADER =
  /\b(module\.(require|parent|paths|filename|id)|require\.(cache|extensions)|process\.dlopen|__non_webpack_require__)\b|[=(,?:]\s*require\s*[;,):]|\beval\(\s*['"]require/;

export interface Survey {
  /** The staged packages whose files the build carries. */
  readonly carried: ReadonlySet<string>;
  /** Whether Node is to load a file from disk, and not the bundler. */
  staysOnDisk(file: string): boolean;
  /** Every file that an import leads to, and those of them that are code. */
  readonly imported: ReadonlySet<string>;
  readonly code: ReadonlyMap<string, string>;
  /** The imports that lead nowhere, and are not in a `try`. */
  readonly unresolved: readonly { file: string; specifier: string }[];
  /** The errors in code that is to be bundled, at the lines that it has before it is rewritten. */
  readonly mistakes: readonly Message[];
}

/** Whether an import works in a bundle, but would not under Node. */
function needsBundler({ path: specifier, kind, with: { type } }: OnResolveArgs, file: string) {
  const isRequired = kind === 'require-call';
  if (file.endsWith('.json')) return !isRequired && type !== 'json';
  if (type || /\.([cm]?ts|[jt]sx|html|css|svg|txt)$/.test(file)) return true;
  if (isRequired || specifier.startsWith('#') || file.endsWith(path.basename(specifier)))
    return false;
  // What is left is an ES import without its extension, unless a manifest has led to the file.
  const { name, folder = '' } = packageOf(file) ?? {};
  return (
    specifier.startsWith('.') ||
    (specifier !== name && specifier.startsWith(`${name}/`) && !('exports' in readManifest(folder)))
  );
}

export async function survey(
  layout: Layout,
  { plugins, replace }: Recipe,
  settings: BuildOptions,
): Promise<Survey> {
  const { stage } = layout;
  const staged = { ...plugins, ...replace };
  const folderOf = (file: string) => packageOf(file)?.folder ?? '';
  const bundled = new Set(
    Object.keys(plugins).map((name) => path.join(stage, 'node_modules', name)),
  );
  const importers = new Map<string, Set<string>>();
  const carried = new Set<string>();
  const carry = (file: string) => carried.add(stagedPackageOf(layout, file) ?? '');
  const imported = new Set<string>();
  const code = new Map<string, string>();

  const plugin: Plugin = {
    name: 'survey',
    setup(build) {
      build.onResolve({ filter: /./ }, async (args) => {
        const { path: specifier, kind, importer, pluginData } = args;
        if (pluginData === AGAIN || isBuiltin(specifier)) return undefined;
        const name = packageNameOf(specifier);
        if (name === 'tsddy' || plugins[name]?.source === FIRST_PARTY) {
          bundled.add(folderOf(importer));
          return { external: true };
        }
        const resolveDir = name in replace ? stage : args.resolveDir;
        const found = await build.resolve(specifier, { kind, resolveDir, pluginData: AGAIN });
        if (!below(stage, found.path))
          return kind === 'entry-point' ? { external: true } : undefined;
        if (kind === 'entry-point') return { path: found.path };
        imported.add(found.path);
        importers
          .getOrInsertComputed(folderOf(found.path), () => new Set())
          .add(folderOf(importer));
        if (needsBundler(args, found.path)) bundled.add(folderOf(importer));
        if (found.path.endsWith('.node')) carry(found.path);
        return CODE.test(found.path) && !args.with.type ? { path: found.path } : { external: true };
      });
      build.onLoad({ filter: CODE }, ({ path: file }) => {
        const text = readFileSync(file, 'utf8');
        code.set(file, text);
        // The bundler would take `require('./' + name)` for every file of the folder.
        const contents = text.replace(COMPUTED_IMPORT, '$1_(');
        return { contents, loader: file.endsWith('x') ? 'tsx' : file.endsWith('ts') ? 'ts' : 'js' };
      });
    },
  };
  // The first-party plugins are tested as bundles, so that they need no folder to write to.
  const entryPoints = Object.keys(staged).filter((name) => staged[name]?.source !== FIRST_PARTY);
  const errors: Message[] = await esbuild
    .build({
      ...settings,
      absWorkingDir: stage,
      entryPoints: entryPoints.map((name, index) => ({ in: name, out: String(index) })),
      outdir: 'survey',
      format: 'esm',
      plugins: [plugin],
    })
    .then(
      () => [],
      (error) => error.errors ?? Promise.reject(error),
    );

  for (const folder of bundled) for (const each of importers.get(folder) ?? []) bundled.add(each);
  const isLibrary = (file: string) => !bundled.has(folderOf(file));
  for (const [file, text] of code) {
    const bare = withoutComments(text);
    const isSloppy = isLibrary(file) && /\.c?js$/.test(file) && !STRICT.test(text);
    if (
      isSloppy ||
      ASKS_FOR_PLACE.test(bare) ||
      USES_LOADER.test(bare) ||
      bare.match(COMPUTED_IMPORT)
    )
      carry(file);
  }
  // What the bundler refuses in a library, such as an import of something optional, Node may not.
  const unresolved = errors.flatMap(({ text, location }) => {
    const file = path.resolve(stage, location?.file ?? '');
    if (!location || !isLibrary(file)) return [];
    carry(file);
    const [, specifier] = /^Could not resolve "(.*)"$/.exec(text) ?? [];
    return specifier ? [{ file, specifier }] : [];
  });
  // A library on disk must find its replacement there.
  if (carried.size > 0) for (const name of Object.keys(replace)) carried.add(name);
  const staysOnDisk = (file: string) =>
    carried.has(stagedPackageOf(layout, file) ?? '') &&
    (file.endsWith('.node') || (/\.[cm]?js$/.test(file) && isLibrary(file)));
  const mistakes = errors.filter(
    ({ location }) => location && !isLibrary(path.resolve(stage, location.file)),
  );
  return { carried, staysOnDisk, imported, code, unresolved, mistakes };
}
