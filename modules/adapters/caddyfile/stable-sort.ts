// Caddy sorts routes and policies by rules under which some pairs have no order, so the result
// depends on which pairs are compared. This sort compares the same pairs as Go's stable one: runs of
// 20 are sorted by insertion, and joined by the symmetric merge of Kim and Kutzner (2004).

type Precedes<T> = (a: T, b: T) => boolean;

export const RUN = 20;

/** The first index from `low` on for which `holds`, found by halving; `high` if there is none. */
function search(low: number, high: number, holds: (index: number) => boolean): number {
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

function byInsertion<T>(items: readonly T[], precedes: Precedes<T>): T[] {
  const sorted: T[] = [];
  for (const item of items) {
    sorted.splice(sorted.findLastIndex((other) => !precedes(item, other)) + 1, 0, item);
  }
  return sorted;
}

function merge<T extends object>(left: T[], right: T[], precedes: Precedes<T>): T[] {
  if (left.length === 0 || right.length === 0) return left.concat(right);
  const overtakes = (r: number, l: number) => {
    const [later, earlier] = [right[r], left[l]];
    return later !== undefined && earlier !== undefined && precedes(later, earlier);
  };
  if (left.length === 1)
    return right.toSpliced(
      search(0, right.length, (r) => !overtakes(r, 0)),
      0,
      ...left,
    );
  if (right.length === 1)
    return left.toSpliced(
      search(0, left.length, (l) => overtakes(0, l)),
      0,
      ...right,
    );
  // How many of each side end up in the first half.
  const half = (left.length + right.length) >>> 1;
  const ofLeft = search(Math.max(half - right.length, 0), Math.min(half, left.length), (l) =>
    overtakes(half - 1 - l, l),
  );
  const first = merge(left.slice(0, ofLeft), right.slice(0, half - ofLeft), precedes);
  return first.concat(merge(left.slice(ofLeft), right.slice(half - ofLeft), precedes));
}

export function stableSort<T extends object>(items: readonly T[], precedes: Precedes<T>): T[] {
  if (items.length <= RUN) return byInsertion(items, precedes);
  let size = RUN;
  while (size * 2 < items.length) size *= 2;
  const [left, right] = [items.slice(0, size), items.slice(size)];
  return merge(stableSort(left, precedes), stableSort(right, precedes), precedes);
}
