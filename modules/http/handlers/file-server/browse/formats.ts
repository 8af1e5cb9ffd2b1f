// A listing for programs, and for terminals.
import {
  ByteCollector,
  formatTime,
  shareThread,
  type WorkOwner,
} from '../../../../../sdk/index.ts';
import { batchesOf } from '../../../files/folders.ts';
import { wait, type Steps } from '../../../files/steps.ts';
import { humanSize } from '../../templates/humanize.ts';
import { encode } from '../../templates/text.ts';
import { RFC_3339 } from '../../templates/values/time.ts';
import type { Item } from './listing.ts';

const MOST_BYTES = 256 * 1024 * 1024;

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

/** Writes items in slices: `head`, then what `write` makes of each batch, then `tail`. */
function* written(
  items: readonly Item[],
  [head, tail]: readonly [string, string],
  write: (batch: Item[], isFirst: boolean) => string,
  owner: WorkOwner,
): Steps<Uint8Array> {
  const body = new ByteCollector({ limit: MOST_BYTES, what: 'the listing', status: 500 });
  try {
    body.add(head);
    for (const batch of batchesOf(items)) {
      body.add(encode(write(batch, batch[0] === items[0])));
      yield* wait(shareThread(owner));
    }
    body.add(tail);
    return body.bytes();
  } finally {
    body.clear();
  }
}

const jsonOf = (describe: (item: Item) => object) => (items: readonly Item[], owner: WorkOwner) =>
  written(
    items,
    ['[', ']\n'],
    (batch, isFirst) => (isFirst ? '' : ',') + JSON.stringify(batch.map(describe)).slice(1, -1),
    owner,
  );

export const asJson = jsonOf(itemData);

/** For a template, which may be run on another thread. */
export const packed = jsonOf((item) => item);

export function asText(items: readonly Item[], owner: WorkOwner): Steps<Uint8Array> {
  const width = items.reduce((most, { name }) => Math.max(most, name.length), 'Name'.length);
  const row = (name: string, size: string, time: string) =>
    `${name.padEnd(width)}\t${size.padStart(8)}\t${time}\n`;
  const rowOf = ({ name, size, modified }: Item) =>
    // A control character in a name would be a command to the terminal.
    row(
      name.replace(/\p{Cc}/gu, '?'),
      humanSize(size, 1024),
      formatTime(modified, 'January 2, 2006 at 15:04:05'),
    );
  const head = row('Name', 'Size', 'Modified') + row('----', '----', '--------');
  return written(items, [head, ''], (batch) => batch.map(rowOf).join(''), owner);
}
