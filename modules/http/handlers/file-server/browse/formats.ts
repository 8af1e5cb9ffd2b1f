// A listing for programs, and for terminals.
import { formatTime } from '../../../../../sdk/index.ts';
import { humanSize } from '../../templates/humanize.ts';
import { RFC_3339 } from '../../templates/values/time.ts';
import type { Item } from './listing.ts';

export const itemData = (item: Item) => ({
  name: item.name.toWellFormed(),
  size: item.size,
  url: item.url,
  mod_time: formatTime(item.modified, RFC_3339),
  mode: item.mode,
  is_dir: item.isFolder,
  is_symlink: item.isLink,
  ...(item.linkTarget && { symlink_path: item.linkTarget.toWellFormed() }),
});

export const asJson = (items: readonly Item[]): string =>
  `${JSON.stringify(items.map(itemData))}\n`;

export function asText(items: readonly Item[]): string {
  const width = items.reduce((most, { name }) => Math.max(most, name.length), 'Name'.length);
  const row = (name: string, size: string, time: string) =>
    `${name.padEnd(width)}\t${size.padStart(8)}\t${time}\n`;
  const rows = items.map(({ name, size, modified }) =>
    // A control character in a name would be a command to the terminal.
    row(
      name.replace(/\p{Cc}/gu, '?'),
      humanSize(size, 1024),
      formatTime(modified, 'January 2, 2006 at 15:04:05'),
    ),
  );
  return row('Name', 'Size', 'Modified') + row('----', '----', '--------') + rows.join('');
}
