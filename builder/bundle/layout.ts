import path from 'node:path';

/** Where the parts of a bundle lie on this machine. */
export interface Layout {
  /** The root of the tsddy package. */
  readonly core: string;
  /** A temporary folder whose node_modules has the plugins and replacements. */
  readonly stage: string;
}

const slashed = (file: string) => file.replaceAll(path.sep, '/');

/** The path of a file below a folder, or undefined if it lies elsewhere. */
export function below(folder: string, file: string): string | undefined {
  return file.startsWith(folder + path.sep) ? slashed(file.slice(folder.length + 1)) : undefined;
}

/** The innermost installed package that holds a file. */
export function packageOf(file: string): { name: string; folder: string } | undefined {
  const [folder, name] = /^.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(slashed(file)) ?? [];
  return folder && name ? { name, folder: path.normalize(folder) } : undefined;
}

/** The name that a specifier such as `@org/stamp/data` begins with. */
export const packageNameOf = (specifier: string): string =>
  specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');

/** The plugin or replacement that holds a file, itself or in one of its libraries. */
export function stagedPackageOf({ stage }: Layout, file: string): string | undefined {
  const name = below(path.join(stage, 'node_modules'), file);
  return name && packageNameOf(name);
}

/** A file's name that is the same on every machine, such as `@org/stamp/src/index.ts`. */
export function stableName({ core, stage }: Layout, file: string): string {
  const staged = below(stage, file);
  if (staged) return staged.replace(/^node_modules\//, '');
  const own = below(core, file);
  if (own && !own.startsWith('node_modules/')) return `tsddy/${own}`;
  const owner = packageOf(file);
  return owner ? `${owner.name}/${below(owner.folder, file)}` : file;
}
