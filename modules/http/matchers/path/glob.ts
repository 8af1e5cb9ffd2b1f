import { bytesFromText } from '../../../../sdk/index.ts';

/** Tests one unit of a path: a character or, in an encoded path, an escape such as `%2f`. */
type Accepts = (unit: string) => boolean;

interface Step {
  readonly accepts: Accepts;
  /** Whether it takes any number of units, and not exactly one. */
  readonly repeats: boolean;
}

const TOKENS = /%\*|%[\da-f]{2}|\[\^?(?:\\.|[^\\\][])+\]|\\?./gsu;

const decoded = (unit: string) =>
  unit.length === 3 ? String.fromCharCode(Number.parseInt(unit.slice(1), 16)).toLowerCase() : unit;

function inClass(token: string): Accepts {
  const negated = token.startsWith('[^');
  const ranges = [...token.slice(negated ? 2 : 1, -1).matchAll(/\\?(.)(?:-\\?(.))?/gsu)];
  return (unit) =>
    ranges.some(([, low = '', high = low]) => low <= decoded(unit) && decoded(unit) <= high) !==
    negated;
}

function acceptsOf(token: string): Accepts {
  if (token === '%*') return (unit) => unit !== '/';
  if (token === '*' || token === '?') return (unit) => decoded(unit) !== '/';
  if (/^%../.test(token)) return (unit) => unit === token;
  if (/^\[./s.test(token)) return inClass(token);
  const literal = token.replace(/^\\(?=.)/s, '').toLowerCase();
  return (unit) => decoded(unit) === literal;
}

/** Follows all ways through the steps at once, so the time is linear in the path. */
function run(steps: readonly Step[], units: Iterable<string>): boolean {
  const reach = (states: Set<number>, from: number) => {
    let at = from;
    for (states.add(at); steps[at]?.repeats;) states.add(++at);
    return states;
  };
  let states = reach(new Set(), 0);
  for (const unit of units) {
    const following = new Set<number>();
    for (const at of states) {
      const step = steps[at];
      if (step?.accepts(unit)) reach(following, step.repeats ? at : at + 1);
    }
    if (following.size === 0) return false;
    states = following;
  }
  return states.has(steps.length);
}

function stepsOf(pattern: string): Step[] {
  return (pattern.match(TOKENS) ?? []).map((token) => ({
    accepts: acceptsOf(token),
    repeats: token === '*' || token === '%*',
  }));
}

/** Tests a decoded path against `*`, `?` and `[a-z]`. Both are in lower case. */
export function glob(pattern: string): (path: string) => boolean {
  const steps = stepsOf(pattern);
  return (path) => run(steps, path);
}

/**
 * Tests an encoded path, byte by byte. An escape in the pattern takes only that escape, `%*` also
 * takes encoded slashes, and all else compares as decoded. Both are in lower case.
 */
export function encodedGlob(pattern: string): (rawPath: string) => boolean {
  const steps = stepsOf(bytesFromText(pattern));
  return (rawPath) => run(steps, rawPath.match(/%[\da-f]{2}|./gs) ?? []);
}
