import type { RouteConfig } from '../../../../sdk/index.ts';
import { fingerprint, order } from '../json.ts';
import type { Adaptation } from '../reading/adaptation.ts';
import { RUN, stableSort } from '../stable-sort.ts';
import { errorAt, type Statement } from '../syntax/tree.ts';

/** The routes that one line has made. */
export interface Step extends Pick<Statement, 'source'> {
  readonly directive: string;
  readonly routes: readonly RouteConfig[];
}

const hasMatcher = ({ routes }: Step) => routes.some(({ match }) => match?.length);

interface Path {
  /** Without a final `*`. */
  readonly stem: string;
  readonly bytes: number;
  readonly isPrefix: boolean;
}

/** The path that a step matches, if it names exactly one. Other matchers cannot be compared. */
function pathOf({ routes: [first, ...rest] }: Step): Path | undefined {
  const match = first?.match;
  if (rest.some((each) => fingerprint(each.match) !== fingerprint(match))) return undefined;
  const paths = match?.length === 1 ? match[0]?.path : undefined;
  if (!Array.isArray(paths) || paths.length !== 1) return undefined;
  const stem = String(paths[0]).replace(/\*$/, '');
  return { stem, bytes: Buffer.byteLength(stem), isPrefix: stem !== paths[0] };
}

/** Longer paths come first, and `/a` before `/a*`. */
const comparePaths = (a: Path, b: Path) =>
  b.bytes - a.bytes || order(a.stem, b.stem) || Number(a.isPrefix) - Number(b.isPrefix);

interface Ranked {
  readonly step: Step;
  /** Its place in the block as written. */
  readonly place: number;
  readonly rank: number;
  readonly path: Path | undefined;
  readonly hasMatcher: boolean;
}

function precedes(a: Ranked, b: Ranked): boolean {
  if (a.rank !== b.rank) return a.rank < b.rank;
  const isNarrower =
    a.path && b.path ? comparePaths(a.path, b.path) < 0 : a.hasMatcher && !b.hasMatcher;
  // A later `vars` overwrites an earlier one, so there the most specific goes last.
  return isNarrower !== (a.step.directive === 'vars');
}

/**
 * Only paths are sorted, and in a block of up to 20 directives never past another kind of matcher.
 * In a longer one that can happen, which no one would expect.
 */
function warnOfOvertaking(sorted: readonly Ranked[], adaptation: Adaptation): void {
  const matching = sorted.filter(({ step, hasMatcher }) => hasMatcher && step.directive !== 'vars');
  for (const same of Map.groupBy(matching, ({ rank }) => rank).values()) {
    let latest: Ranked | undefined;
    let latestOther: Ranked | undefined;
    for (const each of same) {
      const ahead = each.path ? latestOther : latest;
      if (ahead && ahead.place > each.place) {
        const { directive, source } = ahead.step;
        const message = `the ${directive} at ${source.file}:${source.line} runs before this one, as in Caddy; a route block keeps the written order`;
        adaptation.warn(message, each.step.source);
      }
      if (!latest || each.place > latest.place) latest = each;
      if (!each.path && (!latestOther || each.place > latestOther.place)) latestOther = each;
    }
  }
}

/** Puts the steps of a block into the order in which they run. */
export function sortSteps(steps: readonly Step[], adaptation: Adaptation): Step[] {
  const ranked = steps.map((step, place) => {
    const { directive } = step;
    const rank = adaptation.order.rank(directive);
    if (rank >= 0) return { step, place, rank, path: pathOf(step), hasMatcher: hasMatcher(step) };
    const hint = `put it in a route block, or add the global option "order ${directive} before respond"`;
    throw errorAt(step, `the directive "${directive}" has no place in the order`, hint);
  });
  const sorted = stableSort(ranked, precedes);
  if (steps.length > RUN) warnOfOvertaking(sorted, adaptation);
  return sorted.map(({ step }) => step);
}
