// What the dot of a listing's template has, by Caddy's names.
import { posix } from 'node:path';
import { escapePath } from '../../../request/url.ts';
import { contextMembers, type ContextState } from '../../templates/context.ts';
import { modeType } from '../../templates/file-info.ts';
import { execute } from '../../templates/go/execute.ts';
import { humanSize } from '../../templates/humanize.ts';
import { weigh } from '../../templates/limits.ts';
import { defineRenderer } from '../../templates/renderer.ts';
import { decode } from '../../templates/text.ts';
import { ofText, text, variadic } from '../../templates/values/callable.ts';
import { fromPlain } from '../../templates/values/plain.ts';
import { defineType, type StructType } from '../../templates/values/struct.ts';
import { format, momentAt, timeType } from '../../templates/values/time.ts';
import { UTC } from '../../templates/values/zones.ts';
import { itemData } from './formats.ts';
import type { Item, Summary } from './listing.ts';

/** What a listing's template is rendered with. */
export interface PageData {
  readonly summary: Summary;
  /** What `packed` has made of the items. */
  readonly items: Uint8Array;
}

type Folder = ContextState & Summary & { items(): Item[] };

const itemType = defineType<Item & { folder: Folder }>('fileserver.fileInfo', {
  data: (item) => fromPlain(itemData(item)),
  members: {
    Name: ({ name }) => name,
    URL: ({ url }) => url,
    Size: ({ size }) => BigInt(size),
    HumanSize: ({ size }) => humanSize(size, 1024),
    ModTime: ({ modified }) => timeType.make(momentAt(modified, UTC)),
    HumanModTime: ({ modified }) => ofText((layout) => format(momentAt(modified, UTC), layout)),
    Mode: ({ mode }) => modeType.make(mode),
    IsDir: ({ isFolder }) => isFolder,
    IsSymlink: ({ isLink }) => isLink,
    SymlinkPath: ({ linkTarget }) => linkTarget,
    HasExt: ({ sortName }) =>
      variadic([], text, (endings) =>
        endings.some((each) => sortName.endsWith(each.toLowerCase())),
      ),
    Tpl: ({ folder }) => folderType.make(folder),
  },
});

function breadcrumbs({ path }: Folder) {
  const names = ['/', ...path.split('/').filter(Boolean)];
  return fromPlain(
    names.map((Text, index) => ({ Text, Link: '../'.repeat(names.length - index - 1) })),
  );
}

const folderType: StructType<Folder> = defineType<Folder>('*fileserver.templateContext', {
  members: {
    ...contextMembers,
    Name: ({ path }) => posix.basename(path) || '/',
    Path: ({ path }) => escapePath(path),
    CanGoUp: ({ path }) => path !== '/',
    Breadcrumbs: breadcrumbs,
    Items: (folder) => folder.items().map((item) => itemType.make({ ...item, folder })),
    NumFiles: ({ files }) => BigInt(files),
    NumDirs: ({ folders }) => BigInt(folders),
    NumOmitted: ({ omitted }) => BigInt(omitted),
    TotalFileSize: ({ ownSize }) => BigInt(ownSize),
    TotalFileSizeFollowingSymlinks: ({ fullSize }) => BigInt(fullSize),
    HumanTotalFileSize: ({ ownSize }) => humanSize(ownSize, 1024),
    HumanTotalFileSizeFollowingSymlinks: ({ fullSize }) => humanSize(fullSize, 1024),
    Sort: ({ sort }) => sort,
    Order: ({ order }) => order,
    Layout: ({ layout }) => layout,
    Offset: ({ offset }) => BigInt(offset),
    Limit: ({ limit }) => BigInt(limit),
  },
});

export const renderPage = defineRenderer<PageData>(
  import.meta.url,
  'a listing',
  (rendering, data) => {
    weigh(data.items.length);
    let unpacked: Item[] | undefined;
    const items = () => (unpacked ??= JSON.parse(decode(data.items)));
    const dot = folderType.make({ ...data.summary, items, rendering, args: [] });
    return execute(rendering, { name: rendering.job.name, text: rendering.job.source }, dot);
  },
);
