import type { DirectoryEntry, HeaderMap, HttpRequest } from '../../../../../sdk/index.ts';
import { escapePath } from '../../../request/url.ts';
import { modeOf } from '../../templates/file-info.ts';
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

export interface Listing extends View {
  /** The folder's path in the site, without a last slash. */
  readonly path: string;
  /** All that `file_limit` allows. */
  readonly all: readonly Item[];
  /** Those within `offset` and `limit`. */
  readonly items: readonly Item[];
  /** How many entries `file_limit` has left out. */
  readonly omitted: number;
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

export function makeListing(
  path: string,
  entries: DirectoryEntry[],
  view: View,
  config: BrowseConfig,
): Listing {
  const compare = COMPARISONS[view.sort] ?? byName;
  const sorted = entries
    .map((entry) => itemOf(entry, config))
    .sort((a, b) => compare(a, b) || byName(a, b));
  if (view.order === 'desc') sorted.reverse();
  const most = config.file_limit || DEFAULT_FILE_LIMIT;
  const all = most < 0 ? sorted : sorted.slice(0, most);
  const items = all.slice(view.offset, view.limit ? view.offset + view.limit : undefined);
  return { ...view, path, all, items, omitted: sorted.length - all.length };
}
