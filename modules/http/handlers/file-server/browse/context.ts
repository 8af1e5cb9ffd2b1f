// What the dot of a listing's template has, by Caddy's names.
import { posix } from 'node:path';
import { escapePath } from '../../../request/url.ts';
import { contextMembers, type ContextState } from '../../templates/context.ts';
import { modeType } from '../../templates/file-info.ts';
import { humanSize } from '../../templates/humanize.ts';
import { ofText, text, variadic } from '../../templates/values/callable.ts';
import { fromPlain } from '../../templates/values/plain.ts';
import { defineType, type StructType } from '../../templates/values/struct.ts';
import { format, momentAt, timeType } from '../../templates/values/time.ts';
import { UTC } from '../../templates/values/zones.ts';
import { itemData } from './formats.ts';
import type { Item, Listing } from './listing.ts';

type Folder = ContextState & Listing;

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

const filesOf = ({ all }: Folder) => all.filter(({ isFolder }) => !isFolder);
const sum = (items: Item[]) => items.reduce((total, { size }) => total + size, 0);
const ownSize = (folder: Folder) => sum(filesOf(folder).filter(({ isLink }) => !isLink));
const fullSize = (folder: Folder) => sum(filesOf(folder));

export const folderType: StructType<Folder> = defineType<Folder>('*fileserver.templateContext', {
  members: {
    ...contextMembers,
    Name: ({ path }) => posix.basename(path) || '/',
    Path: ({ path }) => escapePath(path),
    CanGoUp: ({ path }) => path !== '/',
    Breadcrumbs: breadcrumbs,
    Items: (folder) => folder.items.map((item) => itemType.make({ ...item, folder })),
    NumFiles: (folder) => BigInt(filesOf(folder).length),
    NumDirs: (folder) => BigInt(folder.all.length - filesOf(folder).length),
    NumOmitted: ({ omitted }) => BigInt(omitted),
    TotalFileSize: (folder) => BigInt(ownSize(folder)),
    TotalFileSizeFollowingSymlinks: (folder) => BigInt(fullSize(folder)),
    HumanTotalFileSize: (folder) => humanSize(ownSize(folder), 1024),
    HumanTotalFileSizeFollowingSymlinks: (folder) => humanSize(fullSize(folder), 1024),
    Sort: ({ sort }) => sort,
    Order: ({ order }) => order,
    Layout: ({ layout }) => layout,
    Offset: ({ offset }) => BigInt(offset),
    Limit: ({ limit }) => BigInt(limit),
  },
});
