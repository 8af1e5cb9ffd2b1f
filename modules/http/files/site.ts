import { posix } from 'node:path';
import { HttpError, type Context, type FileSystem, type HttpRequest } from '../../../sdk/index.ts';

/** Where a request's files are. */
export interface Site {
  readonly fileSystem: FileSystem;
  readonly root: string;
}

/** Finds the site of a request: by the config, or else by the variables `fs` and `root`. */
export async function siteFinder(
  ctx: Context,
  config: { fs?: string; root?: string },
): Promise<(request: HttpRequest) => Site> {
  const fileSystems = await ctx.app('filesystems');
  const name = ctx.placeholders(config.fs || '{http.vars.fs}', { unknown: 'empty' });
  // As in Caddy, an empty value is a dot, so that `{env.UNSET}/www` does not start at the very top.
  const root = ctx.placeholders(config.root || '{http.vars.root}', {
    unknown: 'empty',
    escape: (value) => value || '.',
  });
  const unknown = (text: string) => `no file system is named "${text}"`;
  if (name.names.length === 0 && !fileSystems.get(name())) {
    throw ctx.error(`${unknown(name())}; declare it with the global option "filesystem"`, 'fs');
  }
  return (request) => {
    const fileSystem = fileSystems.get(name(request));
    if (!fileSystem) throw new HttpError(404, unknown(name(request)));
    return { fileSystem, root: root(request) || '.' };
  };
}

const UNCLEAN = /^[^/]|\/[./]|.\/$|^$/s;

/** A path from the site's root: a first slash, no last one, and no dot segments. */
export function sitePath(path: string, platform = process.platform): string {
  const slashed = platform === 'win32' ? path.replaceAll('\\', '/') : path;
  return UNCLEAN.test(slashed) ? posix.resolve('/', slashed) : slashed;
}

/** Why a `sitePath` must not be looked up, if so. Windows has other names for a file than its own. */
export function pathRefusal(path: string, platform = process.platform): string | undefined {
  if (path.includes('\0')) return 'the path has a NUL';
  if (platform !== 'win32') return undefined;
  if (path.includes(':')) return 'the path names an alternate data stream';
  if (/~\d+(\.[^/.]{0,3})?(\/|$)/.test(path)) return 'the path has a short name';
  return /[. ](\/|$)/.test(path) ? 'a name in the path ends in a dot or space' : undefined;
}

/** Joins a root and a `sitePath`. */
export function underRoot(root: string, path: string): string {
  if (path === '/') return root;
  if (root === '.') return path.slice(1);
  return root.endsWith('/') ? root + path.slice(1) : root + path;
}
