import {
  shareThread,
  type DirectoryEntry,
  type FileSystem,
  type HeaderMap,
  type HttpRequest,
  type WorkOwner,
} from '../../../../../sdk/index.ts';
import { scanFolder, sortInSlices } from '../../../files/folders.ts';
import { underRoot } from '../../../files/site.ts';
import { wait, type Steps } from '../../../files/steps.ts';
import { escapePath } from '../../../request/url.ts';
import { modeOf } from '../../templates/file-info.ts';
import type { Hidden } from '../hide.ts';
import { DEFAULT_FILE_LIMIT, SORT_KEYS, SORT_ORDERS, type BrowseConfig } from '../schema.ts';

export interface Item {
  /** A folder's ends in a slash. */
  readonly name: string;
  readonly url: string;
  readonly size: number;
  readonly modified: number;
  readonly mode: number;
  readonly isFolder: boolean;
  readonly isLink: boolean;
  /** Empty unless the config reveals it. */
  readonly linkTarget: string;
  readonly sortName: string;
}

/** How the client wants a folder shown. */
export interface View {
  readonly sort: string;
  readonly order: string;
  readonly layout: string;
  readonly offset: number;
  readonly limit: number;
}

/** What a page says of a folder besides its items. The numbers are of all that `file_limit` allows. */
export interface Summary extends View {
  /** The folder's path in the site, without a last slash. */
  readonly path: string;
  readonly files: number;
  readonly folders: number;
  /** Of the files, without those that are links. */
  readonly ownSize: number;
  readonly fullSize: number;
  /** How many entries `file_limit` has left out. */
  readonly omitted: number;
}

export interface Listing {
  readonly summary: Summary;
  /** Those within `offset` and `limit`. */
  readonly items: readonly Item[];
  /** The latest change of the folder or an entry. */
  readonly modified: number;
}

/** All that a listing depends on. */
export interface Folder {
  readonly fileSystem: FileSystem;
  /** Its path in the file system. */
  readonly location: string;
  readonly path: string;
  readonly view: View;
  readonly config: BrowseConfig;
  readonly isHidden: Hidden;
}

type Comparison = (a: Item, b: Item) => number;

const byName: Comparison = (a, b) =>
  a.sortName < b.sortName ? -1 : Number(a.sortName > b.sortName);
const foldersFirst: Comparison = (a, b) => Number(b.isFolder) - Number(a.isFolder);

const COMPARISONS: Readonly<Record<string, Comparison>> = {
  namedirfirst: foldersFirst,
  size: (a, b) => (a.isFolder || b.isFolder ? foldersFirst(a, b) : a.size - b.size),
  time: (a, b) => a.modified - b.modified,
};

/** By the query, which is remembered in cookies; or else by the config; or else by those cookies. */
export function chooseView(
  request: HttpRequest,
  responseHeaders: HeaderMap,
  config: BrowseConfig,
): View {
  const { query } = request;
  function choose(name: string, allowed: string[], configured: string | undefined) {
    const asked = allowed.find((each) => each === query.get(name));
    if (!asked) return configured ?? allowed.find((each) => each === request.cookie(name));
    const secure = request.scheme === 'https' ? '; Secure' : '';
    responseHeaders.append('Set-Cookie', `${name}=${asked}; HttpOnly${secure}; SameSite=Lax`);
    return asked;
  }
  const count = (name: string) => Number(/^\d{1,9}$/.exec(query.get(name) ?? '')?.[0] ?? 0);
  const layout = query.get('layout') ?? '';
  return {
    sort: choose('sort', SORT_KEYS, config.sort?.[0]) ?? 'namedirfirst',
    order: choose('order', SORT_ORDERS, config.sort?.[1]) ?? 'asc',
    layout: layout === '' || layout === 'grid' ? layout : 'list',
    offset: count('offset'),
    limit: count('limit'),
  };
}

function itemOf(entry: DirectoryEntry, config: BrowseConfig): Item {
  const name = entry.isDirectory ? `${entry.name}/` : entry.name;
  const isLink = entry.linkTarget !== undefined;
  return {
    name,
    // Without the dot, a colon in the name would make it a scheme.
    url: `./${escapePath(name)}`,
    size: entry.size,
    modified: entry.modified,
    mode: modeOf(entry, isLink),
    isFolder: entry.isDirectory,
    isLink,
    linkTarget: (config.reveal_symlinks && entry.linkTarget) || '',
    sortName: name.toLowerCase(),
  };
}

function summarize(items: readonly Item[]) {
  const totals = { files: 0, folders: 0, ownSize: 0, fullSize: 0 };
  for (const { isFolder, isLink, size } of items) {
    totals[isFolder ? 'folders' : 'files']++;
    if (!isFolder) totals.fullSize += size;
    if (!isFolder && !isLink) totals.ownSize += size;
  }
  return totals;
}

/** Reads a folder in slices, holding no more than twice the entries that `file_limit` allows. */
export function* readListing(folder: Folder, owner: WorkOwner): Steps<Listing> {
  const { fileSystem, location, path, view, config, isHidden } = folder;
  const byKey = COMPARISONS[view.sort] ?? byName;
  const direction = view.order === 'desc' ? -1 : 1;
  const compare: Comparison = (a, b) =>
    direction * (byKey(a, b) || byName(a, b) || (a.name < b.name ? -1 : 1));
  const limit = config.file_limit || DEFAULT_FILE_LIMIT;
  const most = limit < 0 ? Infinity : limit;
  const isShown = (name: string) => !isHidden(underRoot(location, `/${name}`));
  let modified = (yield* wait(fileSystem.stat(location)))?.modified ?? 0;
  let count = 0;
  let all: Item[] = [];
  for (const entries of yield* scanFolder(fileSystem, location, isShown)) {
    for (const entry of entries) {
      modified = Math.max(modified, entry.modified);
      all.push(itemOf(entry, config));
    }
    count += entries.length;
    if (all.length >= 2 * most) all = (yield* sortInSlices(all, compare, owner)).slice(0, most);
    yield* wait(shareThread(owner));
  }
  all = (yield* sortInSlices(all, compare, owner)).slice(0, most);
  return {
    summary: { ...view, ...summarize(all), path, omitted: count - all.length },
    items: all.slice(view.offset, view.limit ? view.offset + view.limit : undefined),
    modified,
  };
}
