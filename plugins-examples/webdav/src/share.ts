// From URLs to files. Every path that is touched has come through here, and so lies under the root.
import { randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { lstat, opendir, realpath, stat } from 'node:fs/promises';
import path from 'node:path';
import { fileValidators, HttpError, type HttpRequest, type Validators } from 'tsddy/sdk';
import type { Moves } from './moves.ts';

const TEMPORARY = '.tsddy-webdav-';
/** Windows has other names for a file than its own, and names for devices. */
const WINDOWS_ALIAS = /[\\:]|[. ]$|~\d|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i;

export interface Resource {
  /** The names that lead to it from the root. */
  readonly names: readonly string[];
  /** Its entry in the real folder that holds it. That may be a link. */
  readonly entry: string;
  /** Where its content is, or would be, after all links. */
  readonly file: string;
  /** Undefined if it does not exist. */
  readonly stats: Stats | undefined;
  readonly hasParent: boolean;
}

export const isWithin = (file: string, folder: string): boolean =>
  file === folder || file.startsWith(folder.endsWith(path.sep) ? folder : folder + path.sep);

/** A name on the same disk that no client can see or reach. */
export const temporaryBeside = (file: string): string =>
  path.join(path.dirname(file), TEMPORARY + randomUUID());

const isReserved = (name: string) =>
  name.toLowerCase().startsWith(TEMPORARY) ||
  name.includes('\0') ||
  !name.isWellFormed() ||
  (process.platform === 'win32' && WINDOWS_ALIAS.test(name));

function ifAbsent(error: unknown): undefined {
  if (!/^(ENOENT|ENOTDIR)$/.test(Object(error).code)) throw error;
  return undefined;
}

const namesIn = (decoded: string) => path.posix.normalize(`/${decoded}`).split('/').filter(Boolean);

/** They are those of `file_server`, which answers the GET requests of a share. */
export function validatorsOf(stats: Stats | undefined): Validators {
  if (!stats) return { etag: undefined, lastModified: undefined };
  const modifiedNanoseconds =
    'Temporal' in globalThis ? Object(stats).mtimeInstant.epochNanoseconds : undefined;
  const { size, mtimeMs: modified } = stats;
  return fileValidators({ size, modified, modifiedNanoseconds, isDirectory: stats.isDirectory() });
}

/** The root folder as one request sees it. */
export class Share {
  /** After all links. */
  readonly root: string;
  /** Throws if a real path may no longer be what it was when this request checked it. */
  readonly needUnmoved: (file: string) => void;
  readonly #request: HttpRequest;
  /** The names in front of the share's own, in the URLs that the client uses. */
  readonly #base: readonly string[];
  /** The same in the path that the handler is given. */
  readonly #prefix: readonly string[];

  constructor(realRoot: string, prefix: string, request: HttpRequest, moves: Moves) {
    this.root = realRoot;
    this.needUnmoved = moves.watch();
    this.#request = request;
    this.#base = this.#prefix = namesIn(prefix);
    if (this.#prefix.length > 0) return;
    // What `handle_path` has cut off is still a part of the client's URLs.
    const [sent, given] = [namesIn(request.original.path), namesIn(request.cleanPath)];
    const cut = sent.length - given.length;
    if (cut > 0 && given.every((name, at) => name === sent[cut + at]))
      this.#base = sent.slice(0, cut);
  }

  /** The resource that the request is for. */
  target(): Promise<Resource> {
    const names = below(this.#prefix, namesIn(this.#request.cleanPath));
    if (!names) throw new HttpError(404, 'the path does not begin with the prefix');
    return this.find(names);
  }

  /** The resource that a URL in a header names. */
  named(url: string): Promise<Resource> {
    const [, authority, rawPath = ''] =
      /^(?:(?:https?:)?\/\/([^/?#]*))?(\/[^?#]*)/i.exec(url) ?? [];
    if (!rawPath) throw new HttpError(400, `"${url}" is no URL or absolute path`);
    // A proxy in front may have changed the scheme and the port.
    const hostname = authority && URL.parse(`http://${authority}`)?.hostname.replace(/^\[|]$/g, '');
    if (authority !== undefined && hostname !== this.#request.hostname) {
      throw new HttpError(502, `"${url}" is on another host`);
    }
    let decoded;
    try {
      decoded = decodeURIComponent(rawPath);
    } catch {
      throw new HttpError(400, `"${url}" is not encoded rightly`);
    }
    const names = !decoded.split('/').includes('..') && below(this.#base, namesIn(decoded));
    if (!names) throw new HttpError(403, `"${url}" leads out of the share`);
    return this.find(names);
  }

  async find(names: readonly string[]): Promise<Resource> {
    if (names.some(isReserved)) throw new HttpError(403, 'a name in the path is not allowed');
    const written = path.join(this.root, ...names);
    if (names.length === 0) return this.#inspect(names, written);
    const folder = await realpath(path.dirname(written)).catch(ifAbsent);
    if (folder !== undefined) this.#confine(folder);
    if (folder !== undefined && (await stat(folder)).isDirectory()) {
      return this.#inspect(names, path.join(folder, path.basename(written)));
    }
    // The answer must not tell what is missing behind a link that leads out.
    for (let length = 1, reached; length < names.length; length++) {
      reached = await realpath(path.join(this.root, ...names.slice(0, length))).catch(ifAbsent);
      if (reached === undefined) break;
      this.#confine(reached);
    }
    return { names, entry: written, file: written, stats: undefined, hasParent: false };
  }

  /** What a folder holds, without what no client could reach. */
  async *children({ names, file }: Resource): AsyncGenerator<Resource> {
    for await (const { name } of await opendir(file)) {
      if (isReserved(name)) continue;
      const child = await this.#inspect([...names, name], path.join(file, name)).catch(
        () => undefined,
      );
      if (child?.stats) yield child;
    }
  }

  href({ names, stats }: Pick<Resource, 'names' | 'stats'>): string {
    const parts = [...this.#base, ...names].map(
      (name) => `/${encodeURIComponent(name.toWellFormed())}`,
    );
    return parts.join('') + (stats?.isDirectory() || parts.length === 0 ? '/' : '');
  }

  /** For a path that a lock is on. A lock of another share may begin above this root. */
  hrefOf(file: string): string {
    const relative = isWithin(file, this.root) ? path.relative(this.root, file) : '';
    return this.href({ names: relative.split(path.sep).filter(Boolean), stats: undefined });
  }

  async #inspect(names: readonly string[], entry: string): Promise<Resource> {
    let file = entry;
    let stats = await lstat(entry).catch(ifAbsent);
    if (stats?.isSymbolicLink()) {
      file = this.#confine(await realpath(entry).catch(ifAbsent));
      stats = await stat(file);
    }
    if (stats && !stats.isFile() && !stats.isDirectory()) {
      throw new HttpError(403, 'it is neither a file nor a folder');
    }
    return { names, entry, file, stats, hasParent: true };
  }

  #confine(real: string | undefined): string {
    if (real !== undefined && isWithin(real, this.root)) return real;
    throw new HttpError(403, 'a link leads out of the root, or nowhere');
  }
}

const below = (base: readonly string[], names: readonly string[]) =>
  base.every((name, at) => names[at] === name) ? names.slice(base.length) : undefined;
