import os from 'node:os';
import path from 'node:path';

/** Where this package is installed. */
export const home = path.resolve(import.meta.dirname, '..');

/** tsbuild's folder under an XDG variable, or under that variable's usual place. */
function folder(variable: string, usual: string): string {
  return path.resolve(process.env[variable] || path.join(os.homedir(), usual), 'tsbuild');
}

/** Holds what can be fetched again. */
export const cacheFolder = (): string =>
  path.resolve(process.env.TSBUILD_CACHE || folder('XDG_CACHE_HOME', '.cache'));

/** Holds the private registry's packages and users. */
export const dataFolder = (): string => folder('XDG_DATA_HOME', '.local/share');

/** The parts of this package that a plugin may import. */
export const SDK_ENTRIES = ['tsddy/sdk', 'tsddy/sdk/handlers', 'tsddy/sdk/http1', 'tsddy/sdk/net'];

/** The source file of one of `SDK_ENTRIES`. */
export const sdkFile = (specifier: string, root = home) =>
  path.join(root, specifier.replace('tsddy/', ''), 'index.ts');
