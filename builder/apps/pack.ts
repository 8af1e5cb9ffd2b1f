// Makes a package of an app as it lies on disk. From there on it is built and locked as a plugin is.
//
//   package.json, index.js    made here: the app's name, and a function that loads it
//   app/                      the app's own files: what its entry imports, and what those name
//   node_modules/             its libraries
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import path from 'node:path';
import esbuild, { type Message, type Metafile, type Plugin } from 'esbuild';
import { readManifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';
import { namedBy } from '../packages/named-paths.ts';
import type { Files } from '../packages/snapshot.ts';
import { ancestorsOf, installed, libraryFiles, type Import } from './libraries.ts';

const CODE = /\.[cm]?[jt]sx?$/;

const slashed = (file: string) => file.replaceAll(path.sep, '/');
const isBelow = (folder: string, file: string) => file.startsWith(path.join(folder, path.sep));
const hasManifest = (folder: string) => existsSync(path.join(folder, 'package.json'));

const SETTINGS = { write: false, platform: 'node', target: 'node26', logLevel: 'silent' } as const;

function explain(name: string, base: string) {
  return (error: { errors?: Message[] }): never => {
    if (!error.errors) throw error;
    const lines = error.errors.slice(0, 10).map(({ text, location: at }) => {
      const file = at && path.relative('.', path.resolve(base, at.file));
      return at ? `  ${file}:${at.line}: ${text}` : `  ${text}`;
    });
    const lacksPackage = error.errors.some(({ text }) => /^Could not resolve "[^.]/.test(text));
    throw new ConfigError([`the app "${name}" does not bundle:`, ...lines].join('\n'), {
      hint: lacksPackage
        ? 'an app is built with what is installed for it; run npm install'
        : undefined,
    });
  };
}

/** Follows the app's own imports, as its tsconfig.json has them resolved, and stops at its libraries. */
async function trace(name: string, entry: string) {
  const base = path.dirname(entry);
  const libraries: Import[] = [];
  const boundary: Plugin = {
    name: 'own files',
    setup(build) {
      build.onResolve({ filter: /^(@[^/]+\/)?[\w-]/ }, ({ path: specifier, resolveDir, kind }) => {
        const [library = ''] = /^(@[^/]+\/)?[^/]+/.exec(specifier) ?? [];
        if (kind === 'entry-point') return undefined;
        if (isBuiltin(specifier) || library === 'tsddy') return { external: true };
        const folder = installed(library, resolveDir);
        if (folder) libraries.push({ name: library, folder, from: resolveDir });
        return folder ? { external: true } : undefined;
      });
      // How another kind of file is read is decided when the package is bundled.
      build.onLoad({ filter: /./ }, ({ path: file }) =>
        CODE.test(file) ? undefined : { contents: 'module.exports = {}', loader: 'js' },
      );
    },
  };
  const options = { bundle: true, format: 'esm', metafile: true, outdir: base } as const;
  const { metafile } = await esbuild
    .build({
      ...SETTINGS,
      ...options,
      absWorkingDir: base,
      entryPoints: [entry],
      plugins: [boundary],
    })
    .catch(explain(name, base));
  const real = (input: string) => path.resolve(base, input.replace(/ with \{.*\}$/, ''));
  const sources = new Map<string, Metafile['inputs'][string]['imports']>();
  for (const [input, { imports }] of Object.entries(metafile.inputs)) {
    const own = imports.filter(({ external }) => !external);
    if (!existsSync(real(input))) continue;
    sources.set(
      real(input),
      own.map((each) => ({ ...each, path: real(each.path) })),
    );
  }
  return { sources, libraries };
}

/** The bundle heeds no tsconfig.json, so JSX and decorators are compiled here, where one applies. */
async function compiled(name: string, file: string): Promise<string> {
  const base = path.dirname(file);
  const { outputFiles } = await esbuild
    .build({
      ...SETTINGS,
      absWorkingDir: base,
      entryPoints: [file],
      outfile: `${file}.js`,
      sourcemap: 'inline',
      sourcesContent: false,
      supported: { decorators: false },
    })
    .catch(explain(name, base));
  return outputFiles[0]?.text ?? '';
}

/** Likewise, what was found through its `paths` gets a relative path. */
function withoutAliases(
  file: string,
  text: string,
  imports: Metafile['inputs'][string]['imports'],
) {
  return imports.reduce((code, { original = '.', path: target }) => {
    if (/^[.#]/.test(original)) return code;
    const relative = JSON.stringify(`./${slashed(path.relative(path.dirname(file), target))}`);
    const use = `(?<=\\b(?:from|import|require)\\s*\\(?\\s*)(['"])${RegExp.escape(original)}\\1`;
    return code.replace(new RegExp(use, 'g'), () => relative);
  }, text);
}

/** The files of the package for the app whose entry is `given`. */
export async function packApp(packageName: string, name: string, given: string): Promise<Files> {
  if (!statSync(given, { throwIfNoEntry: false })?.isFile()) {
    throw new ConfigError(`the app "${name}" has no entry: ${given} is not a file`, {
      hint: `name the file that exports it, as in --app ${name}=./server.ts`,
    });
  }
  const entry = realpathSync(given);
  const { sources, libraries } = await trace(name, entry);
  const above = ancestorsOf(path.dirname(entry));
  const project = above.find(hasManifest) ?? path.dirname(entry);
  const { version, dependencies = {} } = hasManifest(project) ? readManifest(project) : {};

  const own = new Map<string, Buffer>();
  const others = new Set<string>();
  for (const [file, imports] of sources) {
    const manifest = ancestorsOf(path.dirname(file)).find(hasManifest);
    if (manifest) others.add(path.join(manifest, 'package.json'));
    others.add(file);
    if (!CODE.test(file)) continue;
    const text = readFileSync(file, 'utf8');
    const needsSettings = file.endsWith('x') || /^\s*@[\w$]/m.test(text);
    const code = needsSettings ? await compiled(name, file) : text;
    own.set(file, Buffer.from(withoutAliases(file, code, imports)));
  }
  // A view engine or a log transport is loaded by its name, by a library.
  const named = namedBy(sources.keys(), Object.keys(dependencies));
  for (const file of named.files) others.add(file);
  for (const library of named.libraries) {
    const folder = installed(library, project);
    if (folder) libraries.push({ name: library, folder, from: project });
  }
  for (const file of others) own.getOrInsertComputed(file, () => readFileSync(file));

  const root = above.find((folder) => own.keys().every((file) => isBelow(folder, file))) ?? project;
  const placeOf = (file: string) => path.posix.join('app', slashed(path.relative(root, file)));
  const order = (a: Import, b: Import) => (`${a.from} ${a.name}` < `${b.from} ${b.name}` ? -1 : 1);
  const imports = libraries.map((each) => ({ ...each, from: placeOf(each.from) })).sort(order);
  const manifest = { name: packageName, version, type: 'module', exports: './index.js' };
  const index = `export const tsddyApp = ${JSON.stringify(name)};
export const load = () => import(${JSON.stringify(`./${placeOf(entry)}`)});\n`;
  const files: [string, Buffer][] = [
    ['package.json', Buffer.from(JSON.stringify(manifest))],
    ['index.js', Buffer.from(index)],
    // Without one, the app's files would count as modules by the manifest above.
    ['app/package.json', Buffer.from('{}')],
    ...[...own].map(([file, content]): [string, Buffer] => [placeOf(file), content]),
    ...libraryFiles(imports),
  ];
  return new Map([...new Map(files)].sort(([a], [b]) => (a < b ? -1 : 1)));
}
