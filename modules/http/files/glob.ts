import { shareThread, type FileSystem, type WorkOwner } from '../../../sdk/index.ts';
import { namesIn, sortInSlices } from './folders.ts';
import { underRoot } from './site.ts';
import { wait, type Steps } from './steps.ts';

type Part = '*' | ((character: string) => boolean);

const PART = /\[(\^?)((?:\\.|[^\\\][])+)\]|\\?./gsu;
const RANGE = /\\?(.)(?:-\\?(.))?/gsu;

export const isGlob = (pattern: string): boolean => /[*?[\\]/.test(pattern);

/** Makes text stand for itself in a pattern. */
export const escapeGlob = (text: string): string => text.replace(/[*?[\\]/g, '\\$&');

function partOf([text, negation, members]: RegExpExecArray): Part {
  if (text === '*') return '*';
  if (text === '?') return () => true;
  if (members === undefined) {
    const literal = text.replace(/^\\(?=.)/s, '');
    return (character) => character === literal;
  }
  const ranges = [...members.matchAll(RANGE)];
  return (character) =>
    ranges.some(([, low = '', high = low]) => low <= character && character <= high) === !negation;
}

/** Tests one file name against a pattern with `*`, `?`, `[a-z]`, `[^a-z]` and `\`. */
export function nameMatcher(pattern: string): (name: string) => boolean {
  if (!isGlob(pattern)) return (name) => name === pattern;
  const parts = Array.from(pattern.matchAll(PART), partOf);
  const lastNeeded = parts.findLastIndex((part) => part !== '*');
  return (name) => {
    const characters = Array.from(name);
    // Only the latest star ever has to take more, which keeps the time linear in the name.
    let star = -1;
    let resume = 0;
    let next = 0;
    for (let at = 0; at < characters.length;) {
      const part = parts[next];
      if (part === '*') [star, resume] = [next++, at];
      else if (part?.(characters[at] ?? '')) [next, at] = [next + 1, at + 1];
      else if (star < 0) return false;
      else [next, at] = [star + 1, ++resume];
    }
    return next > lastNeeded;
  };
}

const inOrder = (a: string, b: string) => (a < b ? -1 : Number(a > b));

/** A folder that cannot be read has no matches. */
function* matchesIn(
  fileSystem: FileSystem,
  folder: string,
  matches: (name: string) => boolean,
  owner: WorkOwner,
): Steps<string[]> {
  try {
    return yield* sortInSlices(yield* namesIn(fileSystem, folder, matches, owner), inOrder, owner);
  } catch {
    owner.signal?.throwIfAborted();
    return [];
  }
}

/** The site paths that a clean pattern may stand for, sorted. Their plain parts may not exist. */
export function* expandGlob(
  fileSystem: FileSystem,
  root: string,
  pattern: string,
  owner: WorkOwner,
): Steps<string[]> {
  let found = [''];
  for (const segment of pattern.split('/').slice(1)) {
    yield* wait(shareThread(owner));
    if (!isGlob(segment.replace(/\\./gs, ''))) {
      const name = segment.replace(/\\(.)/gs, '$1');
      found = name === '..' ? [] : found.map((folder) => `${folder}/${name}`);
      continue;
    }
    const matches = nameMatcher(segment);
    const folders = found;
    found = [];
    for (const folder of folders) {
      const names = yield* matchesIn(fileSystem, underRoot(root, folder || '/'), matches, owner);
      for (const name of names) found.push(`${folder}/${name}`);
      yield* wait(shareThread(owner));
    }
  }
  return found;
}
