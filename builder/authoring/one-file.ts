// `--with ./hello.ts`: makes a package of a file and of what it imports. From there on it is built and
// locked like any plugin in a folder.
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import path from 'node:path';
import esbuild, { type Message, type Plugin } from 'esbuild';
import { FIRST_PARTY_SCOPE } from '../../registry/first-party.ts';
import { readManifest } from '../../registry/manifest.ts';
import { ConfigError } from '../../sdk/index.ts';
import { ancestorsOf, installed } from '../apps/libraries.ts';
import { namedBy } from '../packages/named-paths.ts';

const SCRIPT = /\.[cm]?[jt]sx?$/;

/** Whether a path is a plugin of one file, and not a folder or a tarball. */
export const isScript = (file: string): boolean =>
  SCRIPT.test(file) && statSync(file, { throwIfNoEntry: false })?.isFile() === true;

/** The name of such a plugin, in the lock and in `list-modules`: that of its file. */
export const scriptName = (file: string): string =>
  path.basename(file).replace(/^\.|[^\w.-]/g, '_');

const foldersAround = (file: string) => ancestorsOf(path.dirname(file));
const slashed = (file: string) => file.replaceAll(path.sep, '/');

/**
 * The range that a package.json around `importer` gives a library. One that is linked, as in a workspace,
 * or that nothing lists, is taken from where it is installed: a registry's package of that name may be a stranger's.
 */
function rangeOf(name: string, importer: string, entry: string): string | undefined {
  // A package's paths start from its own place, which here is the entry.
  const pathTo = (place: string) => `file:${slashed(path.relative(entry, place))}`;
  const found = installed(name, path.dirname(importer));
  if (found && !found.split(path.sep).includes('node_modules')) return pathTo(found);
  for (const folder of foldersAround(importer)) {
    if (!existsSync(path.join(folder, 'package.json'))) continue;
    const { dependencies, optionalDependencies, devDependencies } = readManifest(folder);
    const range = dependencies?.[name] ?? optionalDependencies?.[name] ?? devDependencies?.[name];
    if (range === undefined) continue;
    return range.replace(/^(?:file:|(?=\.\.?\/))(.*)/, (_, place) =>
      pathTo(path.resolve(folder, place)),
    );
  }
  return found && pathTo(found);
}

/** Follows the imports of a file as far as its libraries. */
async function scan(entry: string) {
  const libraries = new Map<string, string>();
  const plugin: Plugin = {
    name: 'one file',
    setup(build) {
      build.onResolve({ filter: /^[\w@]/ }, ({ path: specifier, importer }) => {
        if (path.isAbsolute(specifier)) return undefined;
        const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
        const isProvided = name === 'tsddy' || name.startsWith(FIRST_PARTY_SCOPE);
        if (isProvided || isBuiltin(specifier)) return { external: true };
        const range = rangeOf(name, importer, entry);
        if (range !== undefined) libraries.set(name, range);
        const text = `${name} is not installed; run "npm install ${name}" beside this file`;
        return range === undefined ? { errors: [{ text }] } : { external: true };
      });
      build.onLoad({ filter: /./ }, ({ path: file, with: attributes }) =>
        SCRIPT.test(file) && !attributes.type ? undefined : { contents: '', loader: 'empty' },
      );
    },
  };
  const folder = path.dirname(entry);
  const { metafile } = await esbuild
    .build({
      entryPoints: [entry],
      absWorkingDir: folder,
      bundle: true,
      write: false,
      metafile: true,
      format: 'esm',
      platform: 'node',
      logLevel: 'silent',
      tsconfigRaw: {},
      plugins: [plugin],
    })
    .catch((error) => {
      const [first]: (Message | undefined)[] = error.errors ?? [];
      if (!first?.location) throw error;
      const { file, line, lineText: text } = first.location;
      const shown = path.relative('.', path.resolve(folder, file));
      throw new ConfigError(first.text, { source: { file: shown, line, text } });
    });
  const files = Object.keys(metafile.inputs).map((input) =>
    path.resolve(folder, input.replace(/ with \{.*\}$/, '')),
  );
  const isModule = metafile.inputs[path.basename(entry)]?.format === 'esm';
  return { files: [...new Set(files)], libraries, isModule };
}

/** The files of the package that a script stands for, by their paths in it. */
export async function scriptPackage(file: string): Promise<Map<string, Buffer>> {
  const entry = realpathSync(file);
  const { files: imported, libraries, isModule } = await scan(entry);
  const project = foldersAround(entry).find((each) => existsSync(path.join(each, 'package.json')));
  const declared = Object.keys((project && readManifest(project).dependencies) || {});
  const { files, libraries: named } = namedBy(imported, declared);
  for (const name of named) libraries.getOrInsert(name, rangeOf(name, entry, entry) ?? '*');
  const holdsAll = (folder: string) => files.every((each) => foldersAround(each).includes(folder));
  const root = foldersAround(entry).find(holdsAll) ?? path.dirname(entry);
  // The plugin may import its project's package.json, which must not meet the one made here.
  const prefix = files.includes(path.join(root, 'package.json')) ? 'src/' : '';
  const nameOf = (each: string) => prefix + slashed(path.relative(root, each));
  const manifest = {
    name: scriptName(file),
    version: '0.0.0',
    type: isModule ? 'module' : undefined,
    main: nameOf(entry),
    dependencies: Object.fromEntries([...libraries].sort()),
  };
  return new Map([
    ['package.json', Buffer.from(JSON.stringify(manifest))],
    ...files.sort().map((each) => [nameOf(each), readFileSync(each)] as const),
  ]);
}
