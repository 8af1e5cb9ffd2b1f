import type { RouteConfig } from '../../../../sdk/index.ts';
import { fingerprint, order } from '../json.ts';
import type { DirectiveOrder } from './order.ts';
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

/**
 * Steps without a matcher go last. Those with one path are sorted by it, but never past a step
 * with another kind of matcher.
 */
function mostSpecificFirst(steps: readonly Step[]): Step[] {
  let stretch = 0;
  const keyed = steps.filter(hasMatcher).map((step) => {
    const path = pathOf(step);
    if (!path) stretch += 2;
    return { step, path, stretch: path ? stretch : stretch - 1 };
  });
  keyed.sort(
    (a, b) => a.stretch - b.stretch || (a.path && b.path ? comparePaths(a.path, b.path) : 0),
  );
  return [...keyed.map(({ step }) => step), ...steps.filter((step) => !hasMatcher(step))];
}

/**
 * A later `vars` overwrites an earlier one. So the steps are reversed, and one with a path then goes
 * behind each less specific one that was written before it.
 */
function leastSpecificFirst(steps: readonly Step[]): Step[] {
  const keyed = steps.filter(hasMatcher).map((step, place) => ({ step, place }));
  const paths = keyed.flatMap((each) => {
    const path = pathOf(each.step);
    return path ? [{ ...each, path }] : [];
  });
  paths.sort((a, b) => comparePaths(b.path, a.path) || b.place - a.place);
  let earliest = Infinity;
  for (const each of paths) each.place = earliest = Math.min(earliest, each.place);
  const others = keyed.filter(({ step }) => !pathOf(step));
  const matching = [...paths, ...others].sort((a, b) => b.place - a.place).map(({ step }) => step);
  return [...steps.filter((step) => !hasMatcher(step)).reverse(), ...matching];
}

/** Puts the steps of a block into the order in which they run. */
export function sortSteps(steps: readonly Step[], directives: DirectiveOrder): Step[] {
  const unplaced = steps.find(({ directive }) => directives.rank(directive) < 0);
  if (unplaced) {
    const { directive } = unplaced;
    const hint = `put it in a route block, or add the global option "order ${directive} before respond"`;
    throw errorAt(unplaced, `the directive "${directive}" has no place in the order`, hint);
  }
  return [...Map.groupBy(steps, ({ directive }) => directive)]
    .sort(([a], [b]) => directives.rank(a) - directives.rank(b))
    .flatMap(([name, same]) => (name === 'vars' ? leastSpecificFirst : mostSpecificFirst)(same));
}
