// Reading and sorting folders of any size, without holding the thread.
import {
  shareThread,
  type DirectoryEntry,
  type FileSystem,
  type WorkOwner,
} from '../../../sdk/index.ts';
import { wait, type Steps } from './steps.ts';

/** So many items take about a millisecond. */
const BATCH = 256;

/** A list in pieces, between which a caller shares the thread. */
export function* batchesOf<Item>(items: readonly Item[]): Generator<Item[]> {
  for (let from = 0; from < items.length; from += BATCH) yield items.slice(from, from + BATCH);
}

function* wantedOf(entries: DirectoryEntry[], isWanted: (name: string) => boolean) {
  for (const batch of batchesOf(entries)) yield batch.filter(({ name }) => isWanted(name));
}

/** The entries of a folder whose names are wanted, a few at a time and in no order. */
export function* scanFolder(
  fileSystem: FileSystem,
  path: string,
  isWanted: (name: string) => boolean,
): Steps<Iterable<DirectoryEntry[]>> {
  return (
    fileSystem.list.scan?.(path, isWanted) ?? wantedOf(yield* wait(fileSystem.list(path)), isWanted)
  );
}

/** The names in a folder that are wanted, in no order. */
export function* namesIn(
  fileSystem: FileSystem,
  path: string,
  isWanted: (name: string) => boolean,
  owner: WorkOwner,
): Steps<string[]> {
  const names = [];
  for (const entries of yield* scanFolder(fileSystem, path, isWanted)) {
    for (const { name } of entries) names.push(name);
    yield* wait(shareThread(owner));
  }
  return names;
}

/** A sorted copy of a list. */
export function* sortInSlices<Item extends {}>(
  items: readonly Item[],
  compare: (a: Item, b: Item) => number,
  owner: WorkOwner,
): Steps<Item[]> {
  if (items.length <= 4 * BATCH) return items.toSorted(compare);
  const middle = items.length >> 1;
  const left = yield* sortInSlices(items.slice(0, middle), compare, owner);
  const right = yield* sortInSlices(items.slice(middle), compare, owner);
  const merged: Item[] = [];
  let [l, r] = [0, 0];
  for (;;) {
    const [a, b] = [left[l], right[r]];
    if (a === undefined || b === undefined) return merged.concat(left.slice(l), right.slice(r));
    const isLeftFirst = compare(a, b) <= 0;
    if (isLeftFirst) l++;
    else r++;
    if (merged.push(isLeftFirst ? a : b) % (4 * BATCH) === 0) yield* wait(shareThread(owner));
  }
}
